"""One small interface per problem class, with its back ends. Nothing here knows of power grids."""

__all__ = [
    "availability", "certificate", "choices", "interior", "presolve", "problem", "separable", "solve", "sparse_kernels",
]  # fmt: skip
