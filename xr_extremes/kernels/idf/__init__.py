"""One GEV for all durations, whose location and scale follow a curve."""
