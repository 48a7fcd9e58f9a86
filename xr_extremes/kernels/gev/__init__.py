"""The GEV distribution: likelihood, estimators, intervals and tests. All for an upper tail."""
