"""Each algorithm as one page of named stages."""

__all__ = ["compiling", "preflight", "price", "prove", "solve", "start"]
