import numpy as np
import pyproj
import pytest
import xarray as xr

from xr_extremes.core.space.sites import find_sites

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def stations(crs=None, **attrs):
    coords = {name: ("s", [1.0, 2.0], own) for name, own in attrs.items()}
    return xr.DataArray(np.zeros(2), coords | ({"proj": ((), 0, crs)} if crs else {}), "s")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (stations(LON={}, Latitude={}, latent_heat={}), ("LON", "Latitude", True)),
        (
            stations(a={"units": "degrees_E"}, b={"standard_name": "latitude"}, lon={}),
            ("a", "b", True),
        ),
        (stations(x={}, y={}, lon={}, lat={}), ("lon", "lat", True)),
        (stations(x={}, y={}), ("x", "y", False)),
        (stations(pyproj.CRS(4326).to_cf(), x={}, y={}), ("x", "y", True)),
        (stations(pyproj.CRS(32632).to_cf(), x={}, y={}), ("x", "y", False)),
        (stations(POLE, rlon={}, rlat={}), ("rlon", "rlat", False)),
        (stations(lon={}, lat={}).to_dataset(name="v").reset_coords(), ("lon", "lat", True)),
    ],
)
def test_sites_are_found(data, expected):
    sites = find_sites(data)
    assert (sites.x.name, sites.y.name, sites.geographic) == expected


def test_prefixes_are_no_names_and_ambiguity_lists_the_candidates():
    with pytest.raises(ValueError, match="'latent_heat'.*x= and y="):
        find_sites(stations(longwave={}, latent_heat={}))
    twice = stations(lon={}, longitude={}, lat={})
    with pytest.raises(ValueError, match="'lon', 'longitude'"):
        find_sites(twice)
    assert find_sites(twice, "longitude", "lat").geographic
