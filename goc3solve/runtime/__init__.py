"""The deadline, the timing log, the workers and the best solution so far."""

__all__ = ["dask_pool", "deadline", "earlier", "local_pool", "log", "options", "pool", "resources", "task", "worker"]
