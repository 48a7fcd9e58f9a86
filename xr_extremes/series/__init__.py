"""What needs no fit: blocks, peaks, resampling, anomalies and station tables."""
