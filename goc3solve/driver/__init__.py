"""A whole run: its checks, its workers, its files, and its end."""

__all__ = []
