"""The Poisson process of exceedances, in the parameters of the annual maximum."""
