"""Each algorithm as one page of named stages."""
