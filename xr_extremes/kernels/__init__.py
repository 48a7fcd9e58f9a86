"""Numerics on bare arrays, one row for each cell. Nothing here knows xarray or dask."""
