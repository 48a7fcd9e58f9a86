"""Redraw the pictures in images/, all from synthetic data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cartopy.crs import PlateCarree

import xr_extremes


def save(name: str) -> None:
    plt.savefig(Path(__file__).parent / "images" / f"{name}.png", dpi=80, bbox_inches="tight")


maxima = xr_extremes.tutorial.rainfall().extremes.block_maxima()
fit = maxima.extremes.fit_gev()
band = fit.extremes.return_level_interval(100)
band.extremes.plot.map(robust=True, cmap="YlGnBu")
save("return_levels")
fit.sel(lon=11, lat=47, method="nearest").extremes.plot.diagnostics(maxima)
save("diagnostics")

gauges = xr_extremes.tutorial.rainfall("stations", stations=100).extremes.block_maxima()
elevation = xr_extremes.tutorial.rainfall(years=1, shape=(42, 66)).alt
fit = gauges.extremes.fit_weighted_gev(elevation, covariates=["alt"], blend=True)
band = fit.extremes.return_level_interval(50).where(~fit.extrapolated)
band.extremes.plot.map(robust=True, cmap="YlGnBu")
save("weighted")

rain = xr_extremes.tutorial.rainfall(shape=(14, 22), extent=(8, 13, 45, 48))
maxima = rain.extremes.block_maxima()
ax = maxima.extremes.madogram().extremes.plot.madogram()
maxima.extremes.bootstrap(200).extremes.madogram(bins=20).extremes.plot.madogram(ax=ax)
save("madogram")

extent = (8, 11, 45, 47)
gauges = xr_extremes.tutorial.rainfall("stations", stations=40, extent=extent)
maxima = gauges.extremes.block_maxima()
margins = maxima.extremes.fit_weighted_gev(neighbors=10, degree=1)
grid = xr.Dataset(coords={"lon": np.linspace(9, 10, 25), "lat": np.linspace(45.7, 46.4, 25)})
on_grid = maxima.extremes.fit_weighted_gev(at=grid, neighbors=10, degree=0)
year = maxima.isel(time=-1)
fit = maxima.extremes.fit_maxstable(margins=margins, fixed={"smoothness": 1.5})
fields = fit.extremes.simulate(400, grid, margins=on_grid, given=year, given_margins=margins)
quantiles = fields.quantile([0.05, 0.5, 0.95], "realization", keep_attrs=True)
inside = year.where((abs(year.lon - 9.5) < 0.5) & (abs(year.lat - 46.05) < 0.35), drop=True)
for ax in quantiles.extremes.plot.map(cmap="YlGnBu", coastlines=False).flat:
    colours = {"cmap": "YlGnBu", "norm": ax.collections[0].norm, "edgecolors": "black"}
    ax.scatter(inside.lon, inside.lat, c=inside, transform=PlateCarree(), **colours)
save("conditional")

daily = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze(drop=True)
totals = daily.extremes.block_maxima(duration=["1D", "2D", "4D", "8D"])
totals.extremes.fit_idf().extremes.plot.idf(totals)
save("idf")

years = np.arange(1950, 2024)
gmst = xr.DataArray(1.2 * ((years - 1950) / 73) ** 2, {"year": years}, name="gmst")
heat = 2 * gmst + np.random.default_rng(0).gumbel(33, 1, 74)
heat = heat.assign_attrs(long_name="synthetic heat", units="degC")
worlds = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
fit = heat.extremes.fit_gev(covariates=[gmst], change="shift")
fit.extremes.plot.attribution(heat, 38.5, **worlds)
save("attribution")
