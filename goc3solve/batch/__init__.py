"""Many cases, each in a process of its own, with resuming."""

__all__ = ["folder", "placement", "queue", "results", "sources"]
