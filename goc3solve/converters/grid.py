"""A network's equipment as its file gives it, whatever the format."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from goc3solve.data.document import Item

NO_END_SHUNTS = dict.fromkeys(("g_fr", "b_fr", "g_to", "b_to"), 0.0)


@dataclass
class Grid:
    """Records with powerio's keys, in MW, MVAr, degrees and per-unit impedances. `uid` is as in the case."""

    base: float
    buses: list[Item]
    loads: list[Item]
    shunts: list[Item]
    generators: list[Item]
    branches: list[Item]
    dc_lines: list[Item] = field(default_factory=list)

    @cached_property
    def areas(self) -> dict[object, str]:
        """By the number of a bus."""
        return {bus["id"]: bus.get("area", "") for bus in self.buses}

    @property
    def load(self) -> float:
        return math.fsum(load["p"] for load in self.loads)


def bus_uid(number: object) -> str:
    return f"bus_{number}"


def named(kind: str, items: list[Item]) -> list[Item]:
    """By their place in the file, counted from 1 as MATPOWER does."""
    return [item | {"uid": f"{kind}_{number}"} for number, item in enumerate(items, 1)]
