"""Each family of constraints, written once as sparse arrays."""

__all__ = [
    "ac_network", "balance", "branch_flows", "builder", "cliques", "cone_network", "copies", "currents", "cycles",
    "dc_flows", "devices", "dispatch", "energy", "flat_start", "network_free", "ordering", "outage_penalties",
    "outages", "parallel_ties", "schedule", "semidefinite", "status", "timing", "zones",
]  # fmt: skip
