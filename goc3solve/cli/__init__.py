"""Options in, text out."""

__all__ = ["main"]
