"""Recovery by each Pareto objective, and the coverage of the latent model, on synthetic data."""

import warnings

import timing  # noqa: F401  (one thread)

# isort: split
import numpy as np
import xarray as xr

import xr_extremes as xe

RNG = np.random.default_rng(0)
TRUTH = {"range": 30.0, "smoothness": 1.0}


def recovery() -> None:
    at = dict(zip("xy", RNG.uniform(0, 50, (2, 6)), strict=True))
    print(
        "| 200 events at 6 sites | range | smoothness | within 1.96 errors | within 3 "
        "|\n|---|---|---|---|---|"
    )
    for name, method, risk, more in [
        ("brown-resnick", "gradient-score", "sum", {}),
        ("brown-resnick", "gradient-score", "max", {}),
        ("brown-resnick", "spectral", "sum", {}),
        ("brown-resnick", "poisson", "max", {}),
        ("brown-resnick", "censored", "max", {}),
        ("extremal-t", "censored", "max", {"df": 3}),
    ]:
        trials = 30 if method == "censored" else 100
        model = xe.pareto_model(name, risk=risk, **TRUTH, **more)
        events = xr.concat(
            [model.extremes.simulate(200, at, seed=seed) for seed in range(trials)], "trial"
        )
        options = {"margins": "pareto", "threshold": 1, "fixed": more, "dim": "realization"}
        table = xe.summary(xe.fit_pareto(events, name, method=method, risk=risk, **options)).sel(
            parameter=list(TRUTH)
        )
        miss = (
            abs(table.estimate - xr.DataArray(list(TRUTH.values()), dims="parameter"))
            / table.standard_error
        )
        cells = [f"{own.mean():.2f} +- {own.std():.2f}" for own in table.estimate]
        cells += [f"{(miss < limit).mean():.1%}" for limit in (1.96, 3)]
        print(f"| {name}, {method}, {risk} | {' | '.join(cells)} |", flush=True)


def coverage(trials: int = 300) -> None:
    """25 stations with 30 years, a third of them short of 20, and 5 sites with no data."""
    x, y = RNG.uniform(0, 100, (2, 30))
    coords, dims = {"x": ("site", x), "y": ("site", y)}, ("trial", "site")
    ranges = 25 * np.exp(RNG.normal(0, 1, (3, trials, 1, 1)))
    roots = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / ranges))
    fields = (roots @ RNG.normal(size=(3, trials, 30, 1)))[..., 0] * abs(
        RNG.normal(size=(3, trials, 1))
    )
    own = (
        30 + 8 * fields[0],
        10 * np.exp(0.4 * fields[1]),
        RNG.normal(0.05, 0.15, (trials, 1)) + 0.1 * fields[2],
    )
    truth = xe.gev_model(*(xr.DataArray(each, coords, dims) for each in own))
    data = xr.DataArray(
        xe.to_scipy(truth).rvs((30, trials, 30), random_state=RNG), coords, ("year", *dims)
    )
    data[:20, :, :8], data[..., 25:] = np.nan, np.nan
    fit = xe.fit_latent_gev(data, draws=500, chains=2)
    drawn = xe.predict(fit, data).compute()
    drawn["level"], truth["level"] = xe.return_level(drawn, 25), xe.return_level(truth, 25)
    print(
        f"\nOf {trials} fits {(fit.status[:, 0] == 0).sum():d} mix. 90% intervals hold the truth:"
    )
    for name in ("mu", "sigma", "xi", "level"):
        inside = abs((drawn[name] < truth[name]).mean(["chain", "draw"]) - 0.5) < 0.45
        print(
            f"{name}: {inside[:, :25].mean():.1%} at stations, {inside[:, 25:].mean():.1%} "
            f"elsewhere"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recovery()
    coverage()
