"""Upper bounds on z."""

__all__ = ["cut_store", "devices", "periods"]
