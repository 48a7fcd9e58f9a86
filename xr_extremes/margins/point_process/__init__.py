"""`fit_point_process`: its sample, its covariates and its kinds of fit."""
