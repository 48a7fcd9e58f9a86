"""One site at a time: blocks, fits, return levels and their uncertainty."""
