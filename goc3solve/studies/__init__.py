"""Studies of several runs: what-ifs, and days that follow each other."""

__all__ = ["rolling", "what_if"]
