"""Joint models of many sites: fit, simulate, check, and the risk of an areal event."""
