"""Cases made from MATPOWER and PSS/E networks, PGLib-UC fleets and load profiles."""
