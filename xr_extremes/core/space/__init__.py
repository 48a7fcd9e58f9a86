"""Where sites are, which are near each other, and their pairs."""
