"""Opening and closing branches."""

__all__ = ["period"]
