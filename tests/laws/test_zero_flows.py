"""Log-Pearson III by moments, and years of zero flow as a point mass."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.helpers import by_year, despite_doubts

PERIODS = np.array([1.05, 1.2, 2, 4, 10, 100])


def flows(n=60, sites=None, dry=0.15, seed=0):
    rng = np.random.default_rng(seed)
    shape = (n, sites) if sites else n
    return by_year(np.where(rng.random(shape) < dry, 0, rng.lognormal(3, 0.5, shape)))


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_log_pearson3_by_moments_is_the_textbook_calculation(tail):
    sample = flows()
    logs = np.log10(sample[sample > 0].values)
    wet = stats.pearson3(stats.skew(logs, bias=False), logs.mean(), logs.std(ddof=1))
    dry = (sample == 0).mean().item()
    under = 1 - 1 / PERIODS if tail == "upper" else 1 / PERIODS
    expected = np.where(under > dry, 10 ** wet.ppf((under - dry) / (1 - dry)), 0)
    fit = xe.fit_distribution(sample, "log-pearson3", method="moments", tail=tail)
    assert 0 < np.count_nonzero(expected) < len(expected)
    assert_allclose(xe.return_level(fit, PERIODS), expected, rtol=1e-9)
    assert (fit.n, fit.zero_probability) == (60, dry)
    assert fit.skew == pytest.approx(wet.args[0])
    frozen = pickle.loads(pickle.dumps(xe.to_scipy(fit)))
    assert_allclose(frozen.ppf(under), expected, rtol=1e-9)
    assert_allclose(frozen.cdf([-1, 0, 30]), [0, dry, dry + (1 - dry) * wet.cdf(np.log10(30))])
    assert frozen.pdf(30) == pytest.approx((1 - dry) * wet.pdf(np.log10(30)) / (30 * np.log(10)))


@pytest.mark.parametrize("river", ["moose_river", "orestimba"])
def test_against_the_reference(river, reference):
    record = reference("distributions.json")[f"{river}_log_moments"]
    expected = record["results"]
    peaks = by_year(reference(f"{river}_peaks.csv").iloc[:, -1])
    periods = 1 / (1 - np.array(record["probabilities"]))
    fit = xe.fit_distribution(peaks, "log-pearson3", method="moments")
    assert_allclose(xe.return_level(fit, periods), expected["quantiles"], rtol=1e-9)
    if river == "moose_river":
        regional = {key: expected[key] for key in ("regional_skew", "regional_skew_mse")}
        fit = xe.fit_distribution(peaks, "log-pearson3", method="moments", **regional)
        assert_allclose([fit.station_skew, fit.skew], [expected["skew"], expected["weighted_skew"]])
        assert_allclose(xe.return_level(fit, periods), expected["quantiles_weighted"], rtol=1e-9)
        expected = reference("distributions.json")[river]["results"]["lp3_lmoments"]["quantiles"]
        assert_allclose(
            xe.return_level(xe.fit_distribution(peaks, "log-pearson3"), periods), expected
        )


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_regional_skew_pulls_by_its_error_and_narrows_the_limits(tail):
    sample = flows(dry=0)
    mse = xr.DataArray([0, 0.3, 1e9, np.nan], dims="site")
    sample = sample.broadcast_like(mse)
    options = {"method": "moments", "tail": tail, "dim": "year"}
    alone = xe.fit_distribution(sample, "log-pearson3", **options)
    fit = xe.fit_distribution(
        sample, "log-pearson3", regional_skew=0.3, regional_skew_mse=mse, **options
    )
    assert_allclose(fit.station_skew, alone.skew)
    assert_allclose(fit.skew[[0, 2, 3]], [0.3, alone.skew[0], alone.skew[0]], rtol=1e-6)
    assert (np.diff(abs(fit.skew[:3] - 0.3)) > 0).all()
    band = xe.return_level_interval(fit, 100)
    assert (np.diff((band.upper / band.lower)[:3]) > 0).all()
    with pytest.warns(UserWarning, match="prior_conflict.*regional skew"):
        xe.fit_distribution(sample, "log-pearson3", regional_skew=2, regional_skew_mse=0, **options)


def test_a_tiny_flow_that_sets_the_skew_is_in_doubt():
    clean = flows(dry=0)
    sample = clean.where(clean.year != 1960, 1e-4)
    with pytest.warns(UserWarning, match="(?s)outlier.*set them to zero"):
        xe.fit_distribution(sample, "log-pearson3")
    fits = (xe.fit_distribution(each, "log-pearson3") for each in (sample.round(1), clean))
    assert_allclose(*(xe.return_level(fit, 100) for fit in fits), rtol=0.03)


@pytest.mark.parametrize("name", ["gev", "pearson3", "normal"])
def test_low_flows_have_the_law_of_their_wet_years(name):
    sample = flows()
    dry = (sample == 0).mean().item()
    fit = xe.fit_distribution(sample, name, tail="lower")
    wet = xe.to_scipy(xe.fit_distribution(sample.where(sample > 0), name, tail="lower"))
    assert xe.return_level(fit, 3) == pytest.approx(wet.ppf((1 / 3 - dry) / (1 - dry)))
    assert xe.return_level(fit, [1.01 / dry, 1000]).values.tolist() == [0, 0]
    assert_allclose(xe.return_period(fit, [-1, 0]), [np.inf, 1 / (dry + (1 - dry) * wet.cdf(0))])
    z = xe.to_frechet(sample, fit)
    assert_allclose(xe.from_frechet(z, fit), sample, atol=1e-9)
    for method in ("calibrated", "bootstrap"):
        band = xe.return_level_interval(fit, [2, 1 / dry, 1000], method=method, n=200)
        assert (band.lower.values > 0).tolist() == [True, False, False]
        assert (band.upper.values > 0).tolist() == [True, True, False]


@despite_doubts
def test_when_zero_is_a_value_like_any_other():
    sample = flows(sites=3)
    sample[0, 1] = -1
    sample[:, 2] += 1

    def has_mass(data, **options):
        fit = xe.fit_distribution(data, "gev", **options)
        return fit.get("zero_probability", fit.n * np.nan).notnull().values.tolist()

    assert has_mass(sample, tail="lower") == [True, False, False]
    assert has_mass(sample.assign_attrs(units="cfs"), tail="lower") == [True, False, True]
    assert not any(has_mass(sample.assign_attrs(units="degC"), tail="lower"))
    assert not any(has_mass(sample, tail="lower", zeros=False))
    assert not any(has_mass(sample))


def test_cells_that_zeros_or_negative_flows_rule_out():
    sample = flows(30, 4)
    sample[0, 1] = -1
    sample[:, 2] = 0
    sample[8:, 3] = 0
    with pytest.warns(UserWarning, match="1 degenerate.*negative ones"):
        fit = xe.fit_distribution(sample, "log-pearson3")
    assert fit.status.values.tolist() == [0, 3, 2, 2]
    assert xe.return_level_interval(fit, 10).upper.isnull().values.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(("tail", "period"), [("upper", 2), ("upper", 50), ("lower", 3)])
@despite_doubts
def test_limits_allow_for_the_error_of_the_share(tail, period):
    fit = xe.fit_distribution(flows(40, 1500, 0.2), "log-pearson3", tail=tail)
    under = 1 - 1 / period if tail == "upper" else 1 / period
    truth = stats.lognorm(0.5, scale=np.exp(3)).ppf((under - 0.2) / 0.8)
    band = xe.return_level_interval(fit, period)
    assert 0.93 < ((band.lower <= truth) & (truth <= band.upper)).mean() < 0.975


def test_results_follow_the_units():
    fits = (xe.fit_distribution(factor * flows(), "log-pearson3") for factor in (1, 0.0283))
    cubic_feet, cubic_metres = (xe.return_level_interval(fit, PERIODS) for fit in fits)
    xr.testing.assert_allclose(0.0283 * cubic_feet, cubic_metres, rtol=1e-9)
