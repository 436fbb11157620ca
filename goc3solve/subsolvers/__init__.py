"""Each way to open a run, to improve its answer or to prove a bound, with its own parameters."""

__all__ = [
    "alternation", "diving", "dual_bound", "feasible_statuses", "first_solution", "neighbourhood", "opening",
    "redispatch", "switching", "trial",
]  # fmt: skip
