"""Pareto processes: the single events whose risk passes a threshold."""
