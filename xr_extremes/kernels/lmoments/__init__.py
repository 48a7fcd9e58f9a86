"""L-moments of samples and of laws, at one site and over regions (Hosking and Wallis 1997)."""
