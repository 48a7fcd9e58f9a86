"""Each remedy works that a fit of margins, its doubts or a use of it names."""

import functools

import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.helpers import by_year, gev_sample, series
from tests.remedies import (
    Remedy,
    annual,
    each_remedy,
    fit,
    fits,
    follow,
    gauges,
    has_the_true_levels,
    network,
    pareto,
    rain,
    trend,
    warming,
    with_trend,
)


def dry_years(share=0.45):
    sample = gev_sample(60)
    return (sample - sample.quantile(share).item()).clip(0)


def low_flows():
    """A third of the years ran dry."""
    flows = np.random.default_rng(0).weibull(2.5, 60)
    flows[::3] = 0
    return by_year(flows)


def short_record():
    return by_year([10, 30, 38, 42, 44, 45, 45.5, 45.8, 45.9, 46])


def few_excesses():
    return by_year(np.append(np.zeros(20), short_record() + 15))


def events():
    return rain().where(rain() > 20)


def seasonal_river():
    months = series(periods=480, freq="MS")
    return np.exp(0.2 * months + np.cos(months.time.dt.month * np.pi / 6))


def heat():
    return gev_sample(150, sigma=2, xi=-0.3)


def has_the_rate(fitted):
    return fitted.rate == pytest.approx((rain() > 20).sum().item() / 24, rel=0.01)


FITTING = [
    Remedy(
        "censor= handles ties such as dry years",
        lambda: xe.fit_gev(dry_years()),
        lambda: xe.return_level(xe.fit_gev(dry_years(), censor=0), 10),
        holds=lambda level: abs(level / dry_years().quantile(0.9) - 1) < 0.2,
    ),
    Remedy(
        "if they are dry years, give censor=",
        lambda: xe.fit_gev(dry_years(0.65), xi=0.1),
        lambda: xe.return_level(xe.fit_gev(dry_years(0.65), xi=0.1, censor=0), 10),
        holds=lambda level: abs(level / dry_years(0.65).quantile(0.9) - 1) < 0.2,
    ),
    Remedy(
        "no ties, method='gmle' keeps the shape in a plausible range",
        lambda: xe.fit_gev(short_record()),
        lambda: xe.fit_gev(short_record(), method="gmle"),
    ),
    Remedy(
        "for years that ran dry, use fit_distribution",
        lambda: xe.fit_gev(low_flows(), tail="lower"),
        lambda: xe.fit_distribution(low_flows(), "gev", tail="lower"),
        holds=lambda fitted: xe.return_level(fitted, 4) == 0 < xe.return_level(fitted, 2),
    ),
    Remedy(
        "or to fit_distribution zeros=True",
        lambda: xe.fit_distribution(dry_years(), "gumbel"),
        lambda: xe.return_level(xe.fit_distribution(dry_years(), "gumbel", zeros=True), 10),
        holds=lambda level: abs(level / dry_years().quantile(0.9) - 1) < 0.2,
    ),
    Remedy(
        "all far over the threshold cannot be fitted; try another threshold",
        lambda: xe.fit_gpd(rain() + 280, threshold=20),
        lambda: xe.fit_gpd(rain() + 280, threshold=300),
        holds=has_the_rate,
    ),
    Remedy(
        "Where they are few, method='gmle'",
        lambda: xe.fit_gpd(few_excesses(), threshold=20),
        lambda: xe.fit_gpd(few_excesses(), threshold=20, method="gmle"),
    ),
    Remedy(
        "fill in the quiet times",
        lambda: xe.fit_gpd(rain().where(rain() > 0), threshold=20),
        lambda: xe.fit_gpd(rain().where(rain() > 0).fillna(0), threshold=20),
        pareto,
    ),
    Remedy(
        "or give the record's length as years=",
        lambda: xe.fit_gpd(events(), threshold=20),
        lambda: xe.fit_gpd(events(), threshold=20, years=24),
        holds=has_the_rate,
    ),
    Remedy(
        "Check the units of both, or raise it",
        lambda: xe.fit_gpd(rain() + 10, threshold=9),
        lambda: xe.fit_gpd(rain() + 10, threshold=30),
        holds=has_the_rate,
    ),
    Remedy(
        "Give one of them",
        lambda: xe.fit_gpd(rain(), threshold=20, years=24, per_year=365.25),
        lambda: xe.fit_gpd(rain(), threshold=20, years=24),
        holds=has_the_rate,
    ),
    Remedy(
        "those of one season, from block_maxima(season=...)",
        lambda: xe.fit_gev(seasonal_river()),
        lambda: xe.fit_gev(xe.block_maxima(seasonal_river(), season="DJF")),
    ),
    Remedy(
        "or use method='mle'",
        lambda: xe.fit_gev(heat(), method="gmle"),
        lambda: xe.fit_gev(heat(), method="mle"),
        holds=lambda found: abs(found.xi + 0.3) < 0.1,
    ),
    Remedy(
        "there are none. Leave it out",
        lambda: xe.fit_gev(annual(), link={"sigma": "log"}),
        lambda: xe.fit_gev(annual()),
        fit,
    ),
    Remedy(
        "or fix the shape with a number",
        lambda: xe.fit_gev(annual(), xi="common"),
        lambda: xe.fit_gev(annual(), xi=fit().xi.item()),
        fit,
    ),
    Remedy(
        "needs a likelihood; use method='mle' or 'gmle'",
        lambda: xe.fit_gev(annual(), method="lmoments", censor=0),
        lambda: xe.fit_gev(annual(), method="mle", censor=0),
        fit,
    ),
    Remedy(
        "Covariates in time need method='mle' or 'gmle'",
        lambda: with_trend(method="lmoments", xi=None),
        lambda: with_trend(method="gmle", xi=None),
    ),
    Remedy(
        "Drop one of the two",
        lambda: xe.fit_spatial_gev(network(), covariates={"xi": ["alt"]}, xi=0.1),
        lambda: xe.fit_spatial_gev(network(), covariates={"xi": ["alt"]}),
    ),
    Remedy(
        "see fit_spatial_gev and fit_weighted_gev",
        lambda: xe.fit_gev(network(), covariates=["alt"]),
        lambda: xe.fit_spatial_gev(network(), covariates=["alt"]),
        holds=has_the_true_levels,
    ),
    Remedy(
        "Take block_maxima first, or chunk the data",
        lambda: xe.bootstrap(gauges(), 1000),
        lambda: xe.bootstrap(xe.block_maxima(gauges()), 1000),
        limits={"core.checks._memory": lambda: 2**28},
    ),
    Remedy(
        "or chunk the data",
        lambda: xe.bootstrap(gauges(), 1000),
        lambda: xe.bootstrap(gauges().chunk(), 1000),
        holds=lambda drawn: drawn.shape == (1000, *gauges().shape),
        limits={"core.checks._memory": lambda: 2**28},
    ),
]


@functools.cache
def both():
    return xr.Dataset({"pr": annual(), "snow": (annual() / 10).assign_attrs(units="cm")})


@functools.cache
def fit_of_both():
    return xe.fit_gev(both())


def level():
    return xe.return_level(fit(), 50)


def starting_with(prefix):
    return fit_of_both()[[name for name in fit_of_both() if name.startswith(prefix)]]


def joined(*parts):
    return xr.concat(
        parts, "case", join="outer", data_vars="all", coords="minimal", compat="override"
    )


def pooled_trend():
    return xe.fit_weighted_gev(network(), neighbors=8, covariates=[warming()], change="shift")


def logistic():
    return xe.fit_distribution(annual(), "generalized-logistic")


def lower():
    return xe.fit_gev(-annual(), tail="lower")


def declustered():
    return xe.fit_gpd(rain(), threshold=20, run=3)


def on_year():
    return with_trend(covariate="year")


def censored():
    return xe.fit_gev(annual(), censor=35)


def without_attrs(fitted, name):
    return fitted.assign({name: fitted[name].drop_attrs()})


def margins():
    return xe.to_frechet(annual(), fit())


def profile(fitted, data, **options):
    return xe.return_level_interval(fitted, 50, method="profile", data=data, **options)


def passes(tests):
    return (tests.p_value > 0.01).all()


def weighted():
    return xe.fit_gev(annual(), weights=xr.full_like(annual(), 0.5).drop_attrs())


def as_given(fitted):
    return xe.gev_model(fitted.mu, fitted.sigma, fitted.xi)


def pareto_trend():
    return xe.fit_gpd(rain(), threshold=20, covariates=["year"])


def attributed(factual, counterfactual):
    return xe.attribute(
        trend(), 70, factual={"gmst": factual}, counterfactual={"gmst": counterfactual}
    )


USING = [
    Remedy(
        "Call fit_gev",
        lambda: xe.return_level(annual(), 50),
        lambda: xe.return_level(xe.fit_gev(annual()), 50),
        level,
    ),
    Remedy(
        "or the levels after it",
        lambda: xe.return_level(fit() / 25.4, 50),
        lambda: xe.return_level(fit(), 50) / 25.4,
        lambda: xe.return_level(xe.fit_gev(annual() / 25.4), 50),
    ),
    Remedy(
        "select the variables whose names start with 'pr_'",
        lambda: xe.to_scipy(fit_of_both()),
        lambda: xe.to_scipy(starting_with("pr_")).ppf(0.98),
        level,
    ),
    Remedy(
        "If it is yours, rename it",
        lambda: xe.return_level(fit().assign(censor=500), 50),
        lambda: xe.return_level(fit().assign(censor=500).rename(censor="mine"), 50),
        level,
    ),
    Remedy(
        "give it the long_name 'censoring level'",
        lambda: xe.return_level(without_attrs(censored(), "censor"), 50),
        lambda: xe.return_level(
            censored().assign(censor=xr.DataArray(35.0, attrs={"long_name": "censoring level"})), 50
        ),
        lambda: xe.return_level(censored(), 50),
    ),
    Remedy(
        "Use the fits one at a time, and join the results",
        lambda: xe.return_level(joined(logistic(), fit()), 50),
        lambda: xr.concat([xe.return_level(each, 50) for each in (logistic(), fit())], "case")[1],
        level,
    ),
    Remedy(
        "Predict from each, and join the results",
        lambda: xe.predict(joined(trend(), on_year()), {"gmst": 1}),
        lambda: xe.return_level(
            joined(xe.predict(trend(), {"gmst": 1}), xe.predict(on_year(), {"year": 1994})), 50
        ),
        holds=lambda levels: levels[0] == pytest.approx(levels[1].item(), rel=0.01),
    ),
    Remedy(
        "tails; select one of them first",
        lambda: xe.to_scipy(joined(fit(), lower())),
        lambda: xe.to_scipy(joined(fit(), lower()).isel(case=1)).ppf(0.02),
        lambda: -level(),
    ),
    Remedy(
        "Select one of them first",
        lambda: profile(joined(pareto(), declustered()), rain()),
        lambda: profile(joined(pareto(), declustered()).isel(case=1), rain()),
        lambda: profile(declustered(), rain()),
    ),
    Remedy(
        "Select that one, or fit the Dataset",
        lambda: xe.to_frechet(both(), fit()),
        lambda: xe.to_frechet(both(), xe.fit_gev(both())).snow,
        margins,
    ),
    Remedy(
        "pass the one that was fitted",
        lambda: profile(fit(), both()),
        lambda: profile(fit(), both().pr),
        lambda: profile(fit(), annual()),
    ),
    Remedy(
        "Pass the whole Dataset",
        lambda: profile(fit_of_both(), annual()),
        lambda: profile(fit_of_both(), both()).pr_upper,
        lambda: profile(fit(), annual()).upper,
    ),
    Remedy(
        "Pass the same data, in the same units",
        lambda: profile(fit(), annual() * 2),
        lambda: profile(fit(), annual()).estimate,
        level,
    ),
    Remedy(
        "which the fit lacks. Select from it",
        lambda: profile(fit(), annual().expand_dims(member=2)),
        lambda: profile(fit(), annual().expand_dims(member=2).isel(member=0)).estimate,
        level,
    ),
    Remedy(
        "Select the same in the data",
        lambda: xe.to_frechet(network(), fits().sel(station="S003")),
        lambda: xe.to_frechet(network().sel(station="S003"), fits().sel(station="S003")),
        lambda: xe.to_frechet(network(), fits())[:, 3],
    ),
    Remedy(
        "drop 'station' from the fit to use it for all",
        lambda: xe.to_frechet(network(), fits().sel(station="S003")),
        lambda: xe.to_frechet(network(), fits().sel(station="S003").drop_vars("station"))[:, 3],
        lambda: xe.to_frechet(network(), fits())[:, 3],
    ),
    Remedy(
        "Apply it first, then bootstrap",
        lambda: xe.to_frechet(xe.bootstrap(annual(), 2), trend()),
        lambda: xe.bootstrap(xe.to_frechet(annual(), trend()), 2),
    ),
    Remedy(
        "knows its own tail. Leave it out",
        lambda: xe.to_frechet(-annual(), lower(), tail="lower"),
        lambda: xe.to_frechet(-annual(), lower()),
        margins,
    ),
    Remedy(
        "Predict from the fit that it came from",
        lambda: xe.predict(xe.predict(trend(), {"gmst": 0}), {"gmst": 1}),
        lambda: xe.predict(trend(), {"gmst": 1}).mu,
        lambda: trend().mu[-1],
    ),
    Remedy(
        "use fit_weighted_gev(at=...)",
        lambda: xe.predict(fits(), {"lon": [9], "lat": [46]}),
        lambda: xe.fit_weighted_gev(network(), at={"lon": [9], "lat": [46]}),
        holds=has_the_true_levels,
    ),
    Remedy(
        "For other sites fit block maxima with fit_weighted_gev(at=...)",
        lambda: xe.predict(with_trend(network()), {"gmst": 1, "lon": 9, "lat": 46}),
        lambda: xe.predict(
            xe.fit_weighted_gev(
                network(), {"lon": [9], "lat": [46]}, covariates={"mu": [warming()]}
            ),
            {"gmst": 1},
        ),
        holds=has_the_true_levels,
    ),
    Remedy(
        "against xr_extremes.gev_model(1, 1, 1)",
        lambda: xe.goodness_of_fit(network(), pooled_trend()),
        lambda: xe.goodness_of_fit(
            xe.to_frechet(network(), pooled_trend())[:, 0], xe.gev_model(1, 1, 1), n=199
        ),
        holds=passes,
    ),
    Remedy(
        "xr_extremes.gev_model(fit.mu, fit.sigma, fit.xi)",
        lambda: xe.goodness_of_fit(annual(), weighted()),
        lambda: xe.goodness_of_fit(annual(), as_given(weighted()), n=199),
        holds=passes,
    ),
    Remedy(
        "as fit_gev(covariates=['gmst'])",
        lambda: xe.attribute(fit(), 70, factual={"gmst": 1}, counterfactual={"gmst": 0}),
        lambda: xe.attribute(
            xe.fit_gev(
                annual().assign_coords(gmst=("time", warming().values)), covariates=["gmst"]
            ),
            70,
            factual={"gmst": 1},
            counterfactual={"gmst": 0},
        ),
    ),
    Remedy(
        "give one of them one value",
        lambda: attributed([0.5, 1], [0, 0.1]),
        lambda: attributed([0.5, 1], 0),
    ),
    Remedy(
        "fits with method='mle', before predict",
        lambda: xe.compare(xe.fit_gev(annual(), xi=0.1), xe.predict(trend(), {"gmst": 1})),
        lambda: xe.compare(xe.fit_gev(annual(), xi=0.1), trend()).aic,
    ),
    Remedy(
        "Fit all ranks with fit_largest",
        lambda: xe.fit_gev(xr.concat([annual(), annual() - 5], "rank")),
        lambda: xe.fit_largest(xr.concat([annual(), annual() - 5], "rank"), 1),
    ),
    Remedy(
        "join them with to_dataarray('rank')",
        lambda: xe.fit_largest(xr.Dataset({"r1": annual()})),
        lambda: xe.fit_largest(xr.Dataset({"r1": annual()}).to_dataarray("rank")),
    ),
    Remedy(
        "or fit these with fit_gev",
        lambda: xe.fit_sliding_gev(annual()),
        lambda: xe.fit_gev(annual()),
    ),
]


@each_remedy(FITTING + USING)
@pytest.mark.slow
def test_the_remedy_works(remedy, monkeypatch):
    follow(remedy, monkeypatch)
