"""What a reader would see in a figure."""

import itertools

import cartopy.crs as ccrs
import numpy as np
from matplotlib.legend import Legend
from matplotlib.text import Text


def draw(obj, **options):
    axes = obj.extremes.plot.map(coastlines=False, **options)
    np.ravel(axes)[0].figure.canvas.draw()
    return axes


def pixel_of(ax, lon, lat):
    return ax.transData.transform(ax.projection.transform_point(lon, lat, ccrs.PlateCarree()))


def colour_at(ax, lon, lat):
    x, y = pixel_of(ax, lon, lat)
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    return pixels[len(pixels) - 1 - int(y), int(x)] / 255


def legend_texts(axes):
    legends = np.ravel(axes)[0].figure.findobj(Legend)
    return [text.get_text() for legend in legends for text in legend.texts]


def touching_texts(figure):
    """The pairs of drawn texts whose boxes overlap."""
    figure.canvas.draw()
    boxes = {}
    original = Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text().strip():
            boxes[text] = text.get_window_extent(renderer)
        original(text, renderer)

    figure.set_layout_engine("none")
    Text.draw = noting
    try:
        figure.canvas.draw()
    finally:
        Text.draw = original
    assert boxes
    pairs = itertools.combinations(boxes, 2)
    return [(a.get_text(), b.get_text()) for a, b in pairs if boxes[a].overlaps(boxes[b])]
