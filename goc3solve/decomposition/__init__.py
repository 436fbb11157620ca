"""Dantzig-Wolfe decomposition: coupling constraints, the restricted master and the pricing subproblems."""

__all__ = [
    "column_generation", "coordinate_descent", "coupling", "coupling_builder", "network_model", "settings",
    "subproblems", "unit",
]  # fmt: skip
