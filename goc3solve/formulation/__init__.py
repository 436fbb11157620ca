"""Each family of constraints, written once as sparse arrays."""
