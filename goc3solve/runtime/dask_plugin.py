"""What runs on a Dask cluster. Importing this needs Dask."""

import pickle
from functools import cached_property
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker

from goc3solve.runtime.task import Shared, execute


class Holder(WorkerPlugin):
    """Of what the workers share."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    @cached_property
    def shared(self) -> Shared:
        return pickle.loads(self.packed)


def janitor(holder: str, client_id: str) -> SchedulerPlugin:
    """Frees the holder when its client goes, however that ends. Being local, it is sent whole to the scheduler."""

    class Janitor(SchedulerPlugin):
        def remove_client(self, scheduler: Any, client: str) -> None:
            import asyncio

            if client == client_id:
                scheduler.remove_plugin(holder)
                self.freeing = asyncio.ensure_future(scheduler.unregister_worker_plugin(None, holder))

    return Janitor()


def execute_on_worker(holder: str, call: bytes) -> bytes:
    return pickle.dumps(execute(get_worker().plugins[holder].shared, pickle.loads(call)))  # type: ignore[attr-defined]
