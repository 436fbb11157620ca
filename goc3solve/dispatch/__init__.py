"""AC solves under a given commitment, and their prices."""

__all__ = [
    "ac_window", "cone_periods", "free_reserves", "lazy_constraints", "point", "price_parts", "prices",
    "relaxed_statuses", "reserves", "sample", "sweep", "windows",
]  # fmt: skip
