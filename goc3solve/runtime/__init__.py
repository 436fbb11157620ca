"""The deadline, the timing log, the workers and the best solution so far."""

__all__ = [
    "activity", "best", "clock", "dask_pool", "deadline", "judge", "local_pool", "log", "options", "pool",
    "resources", "scheduler", "seeding", "task", "worker", "workers",
]  # fmt: skip
