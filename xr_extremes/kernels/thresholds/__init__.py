"""How well a GPD suits the excesses over a threshold, and which threshold to take."""
