"""Cases made from RTS-GMLC folders, MATPOWER and PSS/E networks, PGLib-UC fleets, profiles and edits."""

__all__ = ["conversion", "edits", "penalties"]
