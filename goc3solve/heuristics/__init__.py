"""Integral statuses: the first solution, diving, large neighbourhood search and AC trials."""
