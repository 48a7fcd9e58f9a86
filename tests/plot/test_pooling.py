import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import network


def test_the_embedding_and_its_shepard_diagram():
    embedding = network(12).extremes.embed(hidden=1)
    for color in (None, "alt", embedding.extremes.cluster(2)):
        sites, shepard = embedding.extremes.plot.embedding(color=color)
        sites.figure.canvas.draw()
        assert_allclose(sites.collections[0].get_offsets(), embedding.coordinates)
        assert_allclose(
            shepard.lines[0].get_data(), [embedding.dissimilarity, embedding.separation]
        )


def test_tail_indices_against_k():
    data, at = network(12), {"x": 50, "y": 50}
    ax = data.extremes.plot.tail_index(at, neighbors=5, k=[10, 30])
    ax.figure.canvas.draw()
    for line in ax.lines:
        fit = data.extremes.tail_index(at, neighbors=5, k=30, estimator=line.get_label())
        assert_allclose(line.get_xydata()[1], [30, fit.tail_index])
    assert np.isfinite(
        data[:, 0].extremes.plot.tail_index(estimator="hill").lines[0].get_ydata()
    ).all()
    with pytest.raises(ValueError, match="one target.*'site'"):
        data.extremes.plot.tail_index()
