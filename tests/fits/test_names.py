"""What a fit is never depends on the names of a user's coordinates, dimensions or variables."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.chains import each_chain, variables
from tests.helpers import despite_doubts, gev_sample
from tests.saved.fits import AT, KINDS, answer, rainfall
from xr_extremes.fits.kind import Kind

SAVED = {
    path.stem: xr.load_dataset(path) for path in Path(__file__).parents[1].glob("saved/*/*.nc")
}
RAIN = rainfall()
MAXIMA = xe.block_maxima(RAIN)
DIMS = sorted({dim for fit in SAVED.values() for dim in fit.dims} - set(RAIN.dims))

pytestmark = pytest.mark.filterwarnings("ignore:The chains", "ignore:The value is past")


def all_words():
    """Those in a fit of each kind, and those that any kind declares."""
    fits = [fit for kind, fit in SAVED.items() if kind != "gev_of_a_dataset"]
    words = {name for fit in fits for name in (*fit.variables, *fit.dims)}
    kinds = [Kind]
    for kind in kinds:
        kinds += kind.__subclasses__()
        words |= {*kind.labels, *kind.options}
    return sorted(words - set(RAIN.coords))


WORDS = all_words()


def series_or_maxima(fit):
    return RAIN if fit.attrs["extremes_model"] in ("gpd", "pareto") else MAXIMA


def interval(method):
    return lambda fit: xe.return_level_interval(
        fit, 50, method=method, data=series_or_maxima(fit), n=10
    )


NEXT_STEPS = {
    "return_level": lambda fit: xe.return_level(fit, 50),
    "return_period": lambda fit: xe.return_period(fit, 70),
    **{method: interval(method) for method in ("calibrated", "delta", "profile", "bootstrap")},
    "summary": xe.summary,
    "to_scipy": lambda fit: xr.DataArray(xe.to_scipy(fit).median()),
    "predict": lambda fit: xe.predict(fit, AT),
    "attribute": lambda fit: xe.attribute(
        fit, 70, factual={"year": 2000}, counterfactual={"year": 1975}
    ),
    "to_frechet": lambda fit: xe.to_frechet(series_or_maxima(fit), fit),
    "from_frechet": lambda fit: xe.from_frechet(xe.to_frechet(MAXIMA), fit),
    "goodness_of_fit": lambda fit: xe.goodness_of_fit(series_or_maxima(fit), fit, n=5),
    "compare": lambda fit: xe.compare(fit, fit),
    "cluster": lambda fit: xe.cluster(fit, 2),
    "theta": lambda fit: xe.extremal_coefficient(fit, AT),
    "simulate": lambda fit: xe.simulate(fit, 2),
    "log_likelihood": lambda fit: xe.log_likelihood(fit, series_or_maxima(fit)),
    "as_margins": lambda fit: xe.simulate(SAVED["maxstable"], 2, margins=fit),
}


def with_words(chain, add, words):
    """The result with all the words that no error says to rename."""
    words = set(words)
    while True:
        try:
            return chain(add(sorted(words)))
        except ValueError as error:
            refused = words & set(re.findall(r"'(\w+)'", str(error)))
            if not refused or "rename" not in str(error):
                raise
            words -= refused


def assert_same_values(result, expected):
    assert list(variables(result)) == list(variables(expected))
    for name, array in variables(expected).items():
        xr.testing.assert_identical(variables(result)[name].variable, array.variable)


def test_the_list_has_the_words_that_once_misled():
    assert {"threshold", "rate", "censor", "anchor", "ratio", "knots", "draw"} <= set(WORDS)
    assert set(SAVED) == set(KINDS)


@pytest.mark.parametrize("name", ["threshold", "rate"])
def test_a_gev_fit_stays_one(name):
    plain = gev_sample().extremes.fit_gev()
    tagged = gev_sample().assign_coords({name: 2.0}).extremes.fit_gev()
    assert tagged.extremes.to_scipy().dist.name == "genextreme"
    for method in ("delta", "bootstrap"):
        limits = (
            xe.return_level_interval(fit, 100, method=method, n=50) for fit in (tagged, plain)
        )
        assert_same_values(*limits)


@each_chain
@pytest.mark.slow
@despite_doubts
def test_coordinates_of_the_data(chain, daily):
    def add(words):
        return daily.assign_coords(dict.fromkeys(words, 2.0))

    # A coordinate called year is the covariate that the trends ask for.
    assert_same_values(with_words(chain, add, set(WORDS) - {"year"}), chain(daily))


@pytest.mark.parametrize("how", ["assign", "assign_coords"])
@pytest.mark.parametrize("kind", SAVED)
@pytest.mark.slow
def test_what_a_user_adds_to_a_fit(kind, how):
    fit = SAVED[kind]
    free = set(WORDS) - {*fit.variables, *fit.dims}
    if kind == "gev_of_a_dataset":  # With all of a law's variables, they would be a third fit.
        free = (free - {"mu"}) | ({f"a_{word}" for word in free} - set(fit.variables))

    def add(words):
        return getattr(fit, how)(dict.fromkeys(words, 2.0))

    tried = 0
    for step in NEXT_STEPS.values():
        try:
            expected = step(fit)
        except (TypeError, ValueError) as error:
            with pytest.raises(type(error)):
                with_words(step, add, free)
        else:
            assert_same_values(with_words(step, add, free), expected)
            tried += 1
    assert tried >= 2


@pytest.mark.parametrize("kind", [kind for kind in KINDS if not kind.endswith("_model")])
@pytest.mark.slow
@despite_doubts
def test_dimensions_of_the_data(kind):
    expected = answer(kind, KINDS[kind][0](RAIN))
    for word in DIMS:
        try:
            fit = KINDS[kind][0](RAIN.expand_dims({word: [7]}))
            found = answer(kind, fit)
        except ValueError as error:
            assert re.search(f"'{word}'.*rename", str(error))
        else:
            np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_variable_that_only_ends_like_a_parameter_is_no_second_fit():
    fit = SAVED["maxstable"]
    tagged = fit.assign(double_range=2 * fit["range"])
    assert_same_values(xe.summary(tagged), xe.summary(fit))


def test_a_setting_is_never_dropped_in_silence():
    fit = SAVED["gev"]
    expected = xe.to_frechet(MAXIMA, fit)
    assert not expected.equals(xe.to_frechet(MAXIMA, fit.drop_vars("censor")))
    for same in (fit.set_coords("censor"), fit.drop_attrs().assign_attrs(fit.attrs)):
        assert_same_values(xe.to_frechet(MAXIMA, same), expected)
    relabelled = fit.assign(censor=fit["censor"].assign_attrs(long_name="Schwelle"))
    with pytest.raises(ValueError, match="long_name 'censoring level'"):
        xe.to_frechet(MAXIMA, relabelled)
    with pytest.raises(ValueError, match="long_name 'censoring level'"):
        xe.return_level(relabelled, 50)
