"""The linearised network: PTDFs, LODFs, screening, and the run's one pool of branch and contingency limits."""
