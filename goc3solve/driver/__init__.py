"""A whole run: its checks, its workers, its files, and its end."""

__all__ = ["compiling", "nodal_prices", "preflight", "prove", "solve", "start"]
