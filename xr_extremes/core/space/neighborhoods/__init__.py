"""The one way to run a kernel on each target's neighbours, in memory or chunk by chunk.

Sources and targets each come as a `Side`. A task searches for itself, among the pieces of source
chunks that a plan made from the coordinates gives it, so no table of neighbours enters the graph.
"""
