"""`Case` and `Solution` as frozen arrays: read, validate, write."""

__all__ = [
    "case", "csv_text", "document", "duals", "errors", "files", "fingerprint", "graph", "labels", "money",
    "official_rules", "outage_pairs", "read_case", "read_storage", "solution", "solution_file", "table",
]  # fmt: skip
