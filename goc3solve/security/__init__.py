"""The linearised network: PTDFs, LODFs, screening, and the run's one pool of branch and contingency limits."""

__all__ = ["flow_limits", "linearise", "lodf", "losses", "pool", "refinement", "regions", "voltage_limits"]
