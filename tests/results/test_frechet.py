import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.helpers import by_year, gev_sample


def test_ranks_average_ties_and_skip_gaps():
    sample = gev_sample(sites=5).round().where(lambda y: y != 30)
    sample[:, 0] = np.nan
    ranks = sample.to_pandas().rank()
    assert_allclose(sample.extremes.to_frechet(), -1 / np.log(ranks / (ranks.count() + 1)))
    assert_allclose((-sample).extremes.to_frechet(tail="lower"), sample.extremes.to_frechet())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fit_maps_there_and_back(sign):
    sample = gev_sample(sites=4)
    fit = (sign * sample).extremes.fit_gev(tail="upper" if sign > 0 else "lower")
    z = (sign * sample).extremes.to_frechet(fit)
    assert_allclose(np.exp(-1 / z), stats.genextreme.cdf(sample, -fit.xi, sign * fit.mu, fit.sigma))
    back = z.extremes.from_frechet(fit)
    assert_allclose(back, sign * sample)
    assert (z.units, back.units) == ("1", "mm")


def test_the_ends_of_the_support_and_censored_values():
    assert by_year([3.0]).extremes.to_frechet(xe.gev_model(0, 1, -0.5)) == np.inf
    assert by_year([-3.0]).extremes.to_frechet(xe.gev_model(0, 1, 0.5)) == 0
    sample = gev_sample()
    fit = sample.extremes.fit_gev(censor=25)
    assert_allclose(sample.extremes.to_frechet(fit).extremes.from_frechet(fit), sample.clip(min=25))


def test_sites_are_matched_by_label():
    sample = gev_sample(sites=3).assign_coords(site=list("abc"))
    fit = sample.extremes.fit_gev()
    for sites in (["c", "a"], "b"):
        assert_allclose(
            sample.sel(site=sites).extremes.to_frechet(fit),
            sample.extremes.to_frechet(fit).sel(site=sites),
        )
    with pytest.raises(ValueError, match="lacks some of the labels along 'site'"):
        sample.extremes.to_frechet(fit.isel(site=[0, 1]))
    with pytest.raises(ValueError, match="fit is of site='a'"):
        sample.extremes.to_frechet(fit.sel(site="a"))


@pytest.mark.parametrize("method", ["madogram", "fit_maxstable"])
def test_raw_values_are_not_taken_for_frechet_in_silence(method, maxima):
    with pytest.warns(UserWarning, match="not unit Frechet"):
        getattr(maxima.extremes, method)(margins="frechet")
