"""Each algorithm on one page: an opening, and a list of subsolvers."""

__all__ = ["anytime", "basic", "guided", "proof", "tailored"]
