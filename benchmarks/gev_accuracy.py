"""On synthetic samples of 50: how often fits succeed, intervals cover and true samples fail."""

import numpy as np
import xarray as xr
from scipy import stats

import xr_extremes as xe

SHAPES = (-0.3, -0.1, 0.1, 0.3)


def samples(xi: float | np.ndarray, count: int, seed: int = 0) -> xr.DataArray:
    values = stats.genextreme.rvs(-xi, 30, 10, size=(50, count), random_state=seed)
    return xr.DataArray(values, dims=("year", "sample")).chunk(sample=1000)


def convergence() -> None:
    xi = np.random.default_rng(0).uniform(-0.4, 0.5, 100_000)
    data = samples(xi, len(xi))
    fit = data.extremes.fit_gev().compute()
    below = fit.log_likelihood < stats.genextreme.logpdf(data, -xi, 30, 10).sum(axis=0)
    print(f"Status ok: {(fit.status == 0).mean():.3%}; worse than the truth: {int(below.sum())}\n")


def coverage() -> None:
    print("| 95% interval of the 100-year level |", " | ".join(f"xi = {xi}" for xi in SHAPES), "|")
    print("|---" * (len(SHAPES) + 1) + "|")
    cases = [("mle", "profile"), ("mle", "delta"), ("mle", "bootstrap"), ("lmoments", "bootstrap")]
    for estimator, method in cases:
        cells = []
        for xi in SHAPES:
            data, truth = samples(xi, 10_000), xe.gev_model(30, 10, xi).extremes.return_level(100)
            fit = data.extremes.fit_gev(method=estimator)
            band = fit.extremes.return_level_interval(100, method=method, data=data).compute()
            covered = ((band.lower <= truth) & (truth <= band.upper)).sum() / band.estimate.count()
            cells.append(f"{covered:.1%} ({(truth > band.upper).mean():.1%})")
        print(f"| {method}, {estimator} |", " | ".join(cells), "|", flush=True)


def rejections() -> None:
    print("\n| true samples rejected at 5% | Anderson-Darling | Cramer-von Mises | KS |")
    print("|---|---|---|---|")
    exact = samples(-0.2, 4000)
    rounded = (exact / 4).round() * 4
    for name, data, censor, resolution in [
        ("exact values", exact, None, None),
        ("rounded to 0.4 sigma", rounded, None, None),
        ("rounded, and a third censored", rounded, 30, None),
        ("rounded, with `resolution=0`", rounded, None, 0),
    ]:
        fit = data.extremes.fit_gev(censor=censor)
        p_value = data.extremes.goodness_of_fit(fit, resolution=resolution).p_value
        shares = (p_value <= 0.05).mean("sample").values
        print(f"| {name} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    convergence()
    coverage()
    rejections()
