"""Opening and closing branches."""

__all__ = ["switcher"]
