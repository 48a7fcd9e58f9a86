"""Coverage of fit_distribution's intervals, at 10, 50 and 200 years. Truths are scipy's laws."""

import itertools

import numpy as np
import xarray as xr
from scipy import stats
from single_sites import TRIALS, YEARS, by_year
from studies import PERIODS, Tally

import xr_extremes as xe


def _law(title, name, truths, trials=TRIALS, years=YEARS, dry=0.0, tails=(1, -1), **options):
    """`truths` are frozen laws by their label. A lower tail mirrors them, unless they are flows."""
    rng = np.random.default_rng(11)
    flows = name == "log-pearson3" or dry
    with Tally(title) as tally:
        for (n, label), sign in zip(itertools.product(years, truths), itertools.cycle(tails)):

            def level(probability, label=label, sign=sign):
                wet = (probability - dry) / (1 - dry)
                values = truths[label].ppf(wet.clip(1e-300))
                values = 10**values if name == "log-pearson3" else values
                return np.where(wet > 0, values, 0) * (1 if flows else sign)

            tail = "upper" if sign > 0 else "lower"
            data = by_year(level(rng.random((trials, n))))
            fit = xe.fit_distribution(data, name, tail=tail, **options)
            truth = PERIODS.copy(data=level(1 / PERIODS if flows and sign < 0 else 1 - 1 / PERIODS))
            doubts = 100 * ((fit.doubts > 0).sum() / (fit.n * fit.sign).count()).item()
            failed = 100 * fit.status.isin([2, 3, 4]).mean().item()
            note = f"doubts {doubts:.1f}%, failed {failed:.1f}%"
            band = xe.return_level_interval(fit, PERIODS)
            tally.add(f"{n} years, {label}, {tail}", band, truth, note)


def _skews(*skews, mean=50, sd=10):
    return {f"skew {skew}": stats.pearson3(skew, mean, sd) for skew in skews}


def two_parameters():
    _law("Gumbel", "gumbel", {"": stats.gumbel_r(30, 10)})
    _law("normal", "normal", {"": stats.norm(30, 10)})


def pareto():
    truths = {f"xi {xi}": stats.genpareto(xi, 30, 10) for xi in (-0.3, 0, 0.3)}
    _law("generalised Pareto", "generalized-pareto", truths)


def kappa():
    shapes = ((0.15, -0.7), (-0.2, -0.2), (0.1, 0.01), (0.25, 0.4), (-0.2, 0.8))
    truths = {f"xi {xi}, h {h}": stats.kappa4(h, -xi, 30, 10) for xi, h in shapes}
    _law("kappa", "kappa", truths, TRIALS // 2)


def pearson():
    _law("Pearson III", "pearson3", _skews(-1, 0.3, 1, 2, 3), TRIALS // 3)
    logs = _skews(-1, 0, 0.6, mean=2, sd=0.3)
    _law("log-Pearson III", "log-pearson3", logs, TRIALS // 3)
    _law("log-Pearson III by moments", "log-pearson3", logs, TRIALS // 3, method="moments")


def regional_skew(trials=TRIALS // 3):
    """The sites' true skews scatter about the regional one by as much as it says."""
    rng = np.random.default_rng(12)
    with Tally("log-Pearson III with a regional skew") as tally:
        for n, (skew, mse) in itertools.product(YEARS, ((-0.3, 0.3), (0.4, 0.08), (0, 0))):
            truth = stats.pearson3(rng.normal(skew, mse**0.5, (trials, 1)), 2, 0.3)
            data = by_year(10 ** truth.rvs((trials, n), random_state=rng))
            regional = {"regional_skew": skew, "regional_skew_mse": mse}
            fit = xe.fit_distribution(data, "log-pearson3", method="moments", **regional)
            levels = xr.DataArray(10 ** truth.isf(1 / PERIODS.values), dims=("trial", "period"))
            band = xe.return_level_interval(fit, PERIODS)
            tally.add(f"{n} years, skew {skew}, mse {mse}", band, levels)


def dry_years():
    logs = _skews(-0.5, 0.3, mean=2, sd=0.3)
    options = {"trials": TRIALS // 10, "years": (30, 80), "method": "moments"}
    _law("floods, a fifth of them zero", "log-pearson3", logs, dry=0.2, tails=[1], **options)
    _law("low flows, 4% of them zero", "log-pearson3", logs, dry=0.04, tails=[-1], **options)
