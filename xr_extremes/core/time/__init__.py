"""Dates, seasons and calendar blocks, and how much of a year a record observes."""
