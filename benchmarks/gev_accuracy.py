"""On synthetic samples of 50: how often fits succeed, and true samples fail their tests."""

import numpy as np
import xarray as xr
from scipy import stats


def samples(xi: float | np.ndarray, count: int, seed: int = 0) -> xr.DataArray:
    values = stats.genextreme.rvs(-xi, 30, 10, size=(50, count), random_state=seed)
    return xr.DataArray(values, dims=("year", "sample")).chunk(sample=1000)


def convergence() -> None:
    xi = np.random.default_rng(0).uniform(-0.4, 0.5, 100_000)
    data = samples(xi, len(xi))
    fit = data.extremes.fit_gev().compute()
    below = fit.log_likelihood < stats.genextreme.logpdf(data, -xi, 30, 10).sum(axis=0)
    print(f"Status ok: {(fit.status == 0).mean():.3%}; worse than the truth: {int(below.sum())}\n")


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
    rejections()
