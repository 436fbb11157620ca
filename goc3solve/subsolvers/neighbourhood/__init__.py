"""Large neighbourhood search over the commitment."""
