import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import squareform

from tests import samplers
from tests.helpers import by_year, network

RNG = np.random.default_rng


@pytest.mark.parametrize(
    ("draw", "theta"),
    [
        (lambda n: samplers.logistic(n, 5, 0.4, RNG(0)), 5**0.4),
        (lambda n: samplers.logistic(n, 3, 1, RNG(0)), 3),
        (
            lambda n: samplers.asymmetric_logistic(n, [[0.2, 0.8]], [0.4], RNG(0)),
            1 + (0.2**2.5 + 0.8**2.5) ** 0.4,
        ),
        (lambda n: samplers.husler_reiss(n, 4 * (1 - np.eye(2)), RNG(0)), 2 * stats.norm.cdf(1)),
        (
            lambda n: samplers.husler_reiss(n, 1 - np.eye(3), RNG(0)),
            3 * stats.multivariate_normal.cdf([0.5, 0.5], cov=[[1, 0.5], [0.5, 1]]),
        ),
    ],
)
def test_samplers_have_frechet_margins_and_their_thetas(draw, theta):
    z = draw(40_000)
    assert stats.kstest(np.exp(-1 / z), "uniform", axis=0).pvalue.min() > 0.005
    assert 1 / np.mean(1 / z.max(axis=1)) == pytest.approx(theta, rel=0.015)
    assert by_year(z).extremes.extremal_coefficient() == pytest.approx(theta, rel=0.015)


def test_two_sites_have_the_madograms_coefficient():
    data = network(3)
    data[:, 2] = np.nan
    assert_allclose(
        data.extremes.extremal_coefficient(), data.extremes.madogram().extremal_coefficient[0]
    )


def test_too_many_sites_and_too_few_years_are_flagged():
    data = network(100, 30)
    with pytest.warns(UserWarning, match="too low"):
        assert data.extremes.extremal_coefficient().status == 5
    data[:25, 0] = np.nan
    found = data.extremes.extremal_coefficient()
    assert (np.isnan(found), found.n, found.status) == (True, 5, 2)
    assert (data * np.nan).extremes.extremal_coefficient().status == 1


def test_clusters_are_the_groups_that_share_events():
    z = np.hstack([samplers.logistic(60, size, 0.5, RNG(size)) for size in (3, 4, 5)])
    data = network(13, 60).copy(data=np.column_stack([z, np.full(60, np.nan)]))
    found = data.extremes.cluster(3)
    assert [len(set(part)) for part in np.split(found.values, [3, 7, 12])] == [1, 1, 1, 1]
    assert_array_equal(np.unique(found), [-1, 0, 1, 2])

    nu, labels = squareform(data[:, :12].extremes.madogram().madogram), found.values[:12]
    best = min(
        itertools.combinations(range(12), 3), key=lambda medoids: nu[:, medoids].min(axis=1).sum()
    )
    assert_array_equal(np.flatnonzero(found.medoid), best)
    own = nu[0, 1:3].mean()
    other = min(nu[0, labels == label].mean() for label in set(labels[3:]))
    assert_allclose(found.silhouette[0], (other - own) / max(own, other))
    assert np.argmax([data.extremes.cluster(n).silhouette.mean() for n in (1, 2, 3, 4, 5)]) == 2
    with pytest.raises(ValueError, match="n=14 to 5000 sites"):
        data.extremes.cluster(14)
