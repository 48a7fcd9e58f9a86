"""Each plot names all that it draws, once, and its texts keep apart."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection

import xr_extremes as xe
from tests.helpers import network
from tests.plot.looking import legend_texts, touching_texts
from xr_extremes.accessor import Plots

GMST = xr.DataArray(np.linspace(0, 1.2, 60), {"year": np.arange(1961, 2021)}, name="gmst")
HEAT = 2 * GMST + np.random.default_rng(0).gumbel(33, 1, 60)
WORLDS = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
SMITH = xe.maxstable_model("smith", range=30)


def rain():
    return xe.tutorial.rainfall("stations", stations=1, years=30)[:, 0]


def warming():
    return xe.fit_gev(HEAT, covariates=[GMST], change="shift")


def idf():
    totals = xe.block_maxima(rain(), duration=["1D", "2D", "4D"])
    return xe.predict(xe.fit_idf(totals), {"duration": "6D"}).extremes.plot.idf(totals)


def synthesis():
    observed = xe.attribute(warming(), 37, data=HEAT, **WORLDS)
    models = observed.expand_dims(model=["a", "b"])
    return xe.synthesize(observed, models).extremes.plot.synthesis()


def madogram():
    ax = network(10).extremes.plot.madogram(model=SMITH)
    by_direction = xe.madogram(xe.bootstrap(network(10), 9), bins=3, directions=2)
    return by_direction.extremes.plot.madogram(ax=ax)


def warp_scores():
    two, three = (xe.fit_warped(network(8), components=count) for count in (2, 3))
    return two.extremes.plot.warp_scores([three], against={"plain": xe.fit_maxstable(network(8))})


PLOTS = {
    "return_level": lambda: warming().extremes.plot.return_level(HEAT),
    "diagnostics": lambda: xe.fit_gev(1000 * HEAT).extremes.plot.diagnostics(1000 * HEAT),
    "lmoments": lambda: network(10).extremes.plot.lmoments(color="alt"),
    "idf": idf,
    "trend": lambda: warming().extremes.plot.trend(HEAT),
    "synthesis": synthesis,
    "attribution": lambda: warming().extremes.plot.attribution(HEAT, 37, **WORLDS),
    "threshold": lambda: rain().extremes.plot.threshold(choice=30),
    "divergence": lambda: xe.tail_divergence(
        rain() * np.linspace(1, 9, rain().size), window=10, step=5, permutations=99
    ).extremes.plot.divergence(),
    "embedding": lambda: xe.embed(network(10), hidden=1).extremes.plot.embedding(color="alt"),
    "tail_index": lambda: rain().extremes.plot.tail_index(),
    "madogram": madogram,
    "pickands": lambda: xe.pickands(network(2), bootstrap=5).extremes.plot.pickands(),
    "check": lambda: SMITH.extremes.plot.check(network(8), groups=2, n=10),
    "warp": lambda: xe.fit_warped(network(8), components=3).extremes.plot.warp(color="alt"),
    "warp_scores": warp_scores,
    "parameters": lambda: xe.fit_gev(
        network(6).assign_coords(site=[f"gauge number {i}" for i in range(6)])
    ).extremes.plot.parameters(),
}


def test_every_plot_but_the_map_is_here():
    assert {name for name in vars(Plots) if name[0] != "_"} == {"map", *PLOTS}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some")
@pytest.mark.parametrize("name", PLOTS)
def test_all_that_is_drawn_is_named_once(name):
    axes = np.ravel(PLOTS[name]())
    assert not touching_texts(axes[0].figure)
    for ax in axes:
        own = ax.get_legend()
        named = [text.get_text() for text in own.texts] if own else legend_texts(axes)
        assert len(set(named)) == len(named)
        lines = [line for line in ax.lines if len(line.get_xdata())]
        # A colour bar explains coloured dots, and a title the bars of plot.parameters.
        areas = [each for each in ax.collections if not isinstance(each, PathCollection)]
        areas = [] if name == "parameters" else areas
        assert {artist.get_label() for artist in (*lines, *areas)} <= set(named)
