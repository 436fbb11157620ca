"""Feasibility and z as the official evaluator computes them: a deliberate second copy of the physics."""

__all__ = [
    "contingencies", "dc_network", "devices", "evaluate", "gaps", "official_extras", "operation", "penalties", "plan",
    "storage", "transfers",
]  # fmt: skip
