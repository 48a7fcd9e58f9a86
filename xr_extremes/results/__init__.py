"""What any fit can do: levels, intervals, predictions, summaries and checks."""
