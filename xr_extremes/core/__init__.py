"""Between labelled arrays and kernels: axes, calendars, sites, chunks and result metadata."""
