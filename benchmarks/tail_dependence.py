"""Bias, spread and bootstrap coverage of `tail_dependence` on synthetic pairs, and its speed."""

import time

import numpy as np
import xarray as xr

import xr_extremes as xe

SITES = xr.Dataset(coords={"x": ("site", [0.0, 50.0]), "y": ("site", [0.0, 0.0])})
SHAPE = {"range": 72.13, "smoothness": 1}
MODELS = {
    "independent": xe.maxstable_model("gaussian-copula", range=0.01, smoothness=1),
    "Gaussian": xe.maxstable_model("gaussian-copula", **SHAPE),
    "inverted": xe.maxstable_model("brown-resnick", inverted=True, **SHAPE),
    "max-stable": xe.maxstable_model("brown-resnick", **SHAPE),
}


def samples(model, steps, count):
    """Gumbel values with a scale of 1, as (sample, step, site)."""
    fields = np.log(xe.simulate(model, steps * count, at=SITES).values)
    return xr.DataArray(fields.reshape(count, steps, 2), SITES.coords, ("sample", "step", "site"))


def eta(data, quantile):
    return xe.tail_dependence(data, quantile=quantile, dim="step").tail_dependence.squeeze("pair")


def study(steps, quantile, count=200):
    rng = np.random.default_rng(0)
    print(f"{steps} steps, quantile {quantile}: the limit, the truth at that quantile, then")
    print("the mean (sd, share NaN) and how often the 95% band holds that truth")
    for name, model in MODELS.items():
        limit = xe.tail_dependence(model, distance=50).item()
        truth = xe.tail_dependence(model, distance=50, quantile=quantile).item()
        data = samples(model, steps, count)
        forms = {
            "exact": data,
            "rounded": (2 * data + rng.random((count, 1, 2))).round(),
            "gappy": data.where(rng.random(data.shape) > 0.2),
        }
        row = f"{name:12} {limit:.2f} {truth:.2f}"
        for form, values in forms.items():
            each = eta(values, quantile)
            row += f" | {form} {each.mean():.3f} ({each.std():.3f}, {each.isnull().mean():.2f})"
            if form in ("exact", "rounded"):
                resampled = eta(xe.bootstrap(values, 100, dim="step"), quantile)
                limits = resampled.quantile([0.025, 0.975], "replicate")
                lower, upper = limits.values
                row += f" {np.mean((lower <= truth) & (truth <= upper)):.0%}"
        print(row, flush=True)


def speed():
    rain = xe.tutorial.rainfall("stations", stations=100)
    for method in (xe.extremogram, xe.tail_dependence):
        method(rain, bins=10)
        start = time.process_time()
        method(rain, bins=10)
        print(f"{method.__name__} of {dict(rain.sizes)}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    study(2000, 0.95)
    study(50, 0.6)
    speed()
