"""Max-stable processes and their baselines. Values are x = log z, with z unit Frechet."""
