"""The paper's two blocks and its last steps."""

__all__ = ["alternate", "final_solves"]
