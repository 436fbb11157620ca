"""AC solves under a given commitment, and their prices."""

__all__ = [
    "ac_window", "free_reserves", "lazy_constraints", "point", "price_parts", "prices", "repair", "reserves",
    "sample", "settled", "sweep", "windows",
]  # fmt: skip
