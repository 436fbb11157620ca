"""The search kernel: the scheduler on the work clock, the incumbent, and the portfolio of subsolvers."""

__all__ = []
