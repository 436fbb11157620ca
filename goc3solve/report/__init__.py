"""What is published of a solution: tables, prices, comparisons, MATPOWER files and the HTML page."""

__all__ = ["comparison", "export", "matpower", "page", "tables", "verdict"]
