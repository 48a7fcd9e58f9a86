"""Natural Earth coastlines, read at call time.

cartopy's own are fetched while the figure is drawn, with no timeout, which hangs ``savefig`` on a
compute node.
"""

import contextlib
import functools
import math
import os
import threading
from pathlib import Path
from typing import Any

_SCALES = {"10m": 15, "50m": 100, "110m": math.inf}  # The most degrees that each suits.
_DOWNLOAD_SECONDS = 15


def coastlines_for(west: float, east: float, south: float, north: float) -> list[Any] | None:
    """The lines at a scale that suits the extent, or else at any; None if there are none."""
    span = max(east - west, north - south)
    wanted = next((scale for scale, most in _SCALES.items() if span <= most), "10m")
    path = _on_disk(wanted)
    if not path and not os.environ.get("XR_EXTREMES_OFFLINE"):
        path = _download(wanted)
    path = path or next(filter(None, map(_on_disk, _SCALES)), None)
    with contextlib.suppress(Exception):  # A download that was cut short leaves a broken file.
        return _read(path) if path else None
    return None


def _source(scale: str) -> tuple[Any, dict[str, Any]]:
    import cartopy
    from cartopy.io import Downloader, shapereader  # noqa: F401 (it registers the downloader)

    key = ("shapefiles", "natural_earth", scale, "physical", "coastline")
    fields = {"category": "physical", "name": "coastline", "resolution": scale}
    return Downloader.from_config(key), {"config": cartopy.config, **fields}


def _on_disk(scale: str) -> Path | None:
    downloader, fields = _source(scale)
    paths = (downloader.pre_downloaded_path(fields), downloader.target_path(fields))
    return next((Path(path) for path in paths if path and Path(path).is_file()), None)


@functools.cache
def _download(scale: str) -> Path | None:
    """Tried once in a process, and left behind if it stalls."""
    downloader, fields = _source(scale)
    fetched: list[Path] = []

    def fetch() -> None:
        with contextlib.suppress(Exception):
            fetched.append(Path(downloader.path(fields)))

    thread = threading.Thread(target=fetch, daemon=True)
    thread.start()
    thread.join(_DOWNLOAD_SECONDS)
    return fetched[0] if fetched else None


@functools.cache
def _read(path: Path) -> list[Any]:
    from cartopy.io.shapereader import Reader

    return list(Reader(path).geometries())
