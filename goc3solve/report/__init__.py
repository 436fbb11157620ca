"""What is published of a solution: tables, prices, comparisons, MATPOWER files and the HTML page."""

__all__ = [
    "batch_page", "comparison", "days", "days_page", "effect", "export", "market_prices", "matpower", "page", "tables",
    "verdict", "what_if_page",
]  # fmt: skip
