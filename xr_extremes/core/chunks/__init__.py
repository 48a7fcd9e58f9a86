"""Running kernels over arrays, in memory or chunk by chunk."""
