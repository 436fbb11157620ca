"""The search kernel: the scheduler on the work clock, the incumbent, and the portfolio of subsolvers."""

__all__ = [
    "incumbent", "portfolio", "proposal", "repair", "scheduler", "scorer", "subsolver", "warm_starts",
    "workers",
]  # fmt: skip
