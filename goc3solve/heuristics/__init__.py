"""Integral statuses: the first solution, diving, large neighbourhood search and AC trials."""

__all__ = [
    "candidate", "diving", "feasible_statuses", "first_solution", "neighbourhood", "reduced_costs",
    "relaxation", "salvage", "search", "settings", "trial", "trust_region",
]  # fmt: skip
