"""The paper's two blocks and its last steps."""

__all__ = ["alternate", "cone_periods", "final_solves"]
