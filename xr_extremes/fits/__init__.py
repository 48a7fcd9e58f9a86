"""What a fit is: its kind, its law, its settings and its variables."""
