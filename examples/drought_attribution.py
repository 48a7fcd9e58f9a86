"""From yearly series to a synthesis: did warming make last year's drought likelier?

    python examples/drought_attribution.py [observed.csv gmst.csv models.csv]

The files have the columns year and spei; year and gmst; and model, year, gmst and spei.
"""

import sys

import pandas as pd
from droughts import synthetic_tables

import xr_extremes as xe

observed, world, runs = map(pd.read_csv, sys.argv[1:]) if sys.argv[1:] else synthetic_tables()
spei = observed.set_index("year").to_xarray().spei
gmst = world.set_index("year").to_xarray().gmst
runs = runs.set_index(["model", "year"]).to_xarray().sel(year=slice(spei.year.max()))


def attributed(series, warming, **event):
    options = {"method": "mle", "covariates": [warming], "change": "shift", "tail": "lower"}
    fit = series.extremes.fit_distribution("normal", **options)
    now = warming.sel(year=spei.year.max(), drop=True)
    worlds = {"factual": {"gmst": now}, "counterfactual": {"gmst": now - 1.2}}
    return fit.extremes.attribute(data=series, **worlds, **event)


# The observations give the event's value, and the models are asked about an event as rare.
observations = attributed(spei, gmst, value=spei[-1].item())
models = attributed(runs.spei, runs.gmst, period=observations.factual_period.item())
result = xe.synthesize(observations, models)
names = ["probability_ratio", "probability_ratio_lower", "probability_ratio_upper"]
print(result[names].to_pandas().round(1).to_string())
result.extremes.plot.synthesis().figure.savefig("synthesis.png", dpi=130)
