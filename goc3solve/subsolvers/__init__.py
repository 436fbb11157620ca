"""Each way to open a run, to improve its answer or to prove a bound, with its own parameters."""

__all__ = []
