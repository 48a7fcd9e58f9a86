"""Limits of a level that are calibrated by simulation, and need no data."""
