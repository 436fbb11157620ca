"""Dantzig-Wolfe decomposition: coupling constraints, the restricted master and the pricing subproblems."""

__all__ = [
    "candidate", "column_generation", "coordinate_descent", "coupling", "coupling_builder", "diving", "driver",
    "master", "relaxation", "settings", "subproblems", "unit",
]  # fmt: skip
