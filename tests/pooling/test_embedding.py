import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from tests.helpers import network, pinball
from xr_extremes.kernels import scaling


@pytest.fixture(scope="module")
def two_climates():
    """Wet above 500 m, wherever that is."""
    data = network(50, 60, slope=0)
    return data + 25 * (data.alt > 500)


@pytest.fixture(scope="module")
def embedding(two_climates):
    return two_climates.extremes.embed(covariates=["alt"])


def test_ks_statistics_with_ties_and_gaps():
    values = np.random.default_rng(0).integers(0, 12, (6, 30)) * 1.0
    values[2, :11] = np.nan
    samples = [row[~np.isnan(row)] for row in values]
    expected = [
        stats.ks_2samp(*pair, method="asymp").statistic
        for pair in itertools.combinations(samples, 2)
    ]
    assert_allclose(scaling.ks_statistics(values), expected)


def test_scaling_undoes_a_monotone_distortion():
    truth = pdist(np.random.default_rng(0).random((40, 2)))
    assert_allclose(pdist(scaling.classical(truth, 2)), truth)
    points, stress = scaling.nonmetric(truth**3, 2)
    assert stress < 0.005
    assert np.corrcoef(pdist(points), truth)[0, 1] > 0.999


def test_swiss_stress_is_no_worse_than_isomds(reference):
    rain, expected = reference("swiss_rain.nc").rain, reference("mds_swiss.json")
    assert_allclose(scaling.ks_statistics(rain.values.T), expected["inputs"]["ks"], atol=1e-12)
    for row in expected["isoMDS"]["results"]:
        assert (
            100 * rain.extremes.embed(components=row["dim"], hidden=1).stress
            < row["stress_of_points_primary_ties"]
        )


def test_clusters_and_new_points_follow_the_climate(two_climates, embedding, tmp_path):
    labels = embedding.extremes.cluster(2)
    assert np.corrcoef(labels, two_climates.alt > 500)[0, 1] ** 2 == pytest.approx(1)
    embedding.to_netcdf(tmp_path / "embedding.nc")
    at = {"x": 50, "y": 50, "alt": [100, 900]}
    placed = xr.load_dataset(tmp_path / "embedding.nc").extremes.predict(at).coordinates
    nearest = cdist(placed, embedding.coordinates).argmin(axis=1)
    assert_array_equal(two_climates.alt[nearest] > 500, [False, True])
    fit = two_climates.extremes.fit_weighted_gev(at, metric=embedding, neighbors=12, degree=0)
    assert_allclose(fit.mu, [30, 55], atol=2)


def test_sites_without_enough_data_have_no_place():
    data = network(15)
    data[:, 0], data[5:, 1] = np.nan, np.nan
    found = data.extremes.embed(hidden=2)
    assert_array_equal(found.status[:3], [1, 2, 0])
    assert_array_equal(found.extremes.cluster(1)[:3], [-1, -1, 0])
    assert_allclose(found.coordinates[2:], data[:, 2:].extremes.embed(hidden=2).coordinates)
    assert (data * np.nan).extremes.embed().coordinates.isnull().all()


def test_too_many_sites_are_refused():
    with pytest.raises(ValueError, match="2000 sites.*2001"):
        network(2001, 10).extremes.embed()


@pytest.mark.slow
def test_swiss_embedding_beats_the_nearest_station(reference):
    rain, losses = reference("swiss_rain.nc").rain, []
    for fold in range(10):
        known, held = (rain[:, (np.arange(79) % 10 == fold) == out] for out in (False, True))
        metric = known.extremes.embed(covariates=["alt"])
        losses += [
            *pinball(
                known.extremes.fit_weighted_gev(held, metric=metric, neighbors=20, degree=0), held
            )
        ]
    assert np.mean(losses) < 3.5
