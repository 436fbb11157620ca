"""The deadline, the timing log, the workers and the best solution so far."""
