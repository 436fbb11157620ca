"""`Case` and `Solution` as frozen arrays: read, validate, write."""
