"""Each remedy for the form of the data works: tables, dates, labels, units and sites."""

import functools
import io

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import xr_extremes as xe
from tests.helpers import series
from tests.remedies import (
    Remedy,
    annual,
    each_remedy,
    fit,
    follow,
    gauges,
    grid,
    network,
    pareto,
    rain,
    trend,
    warming,
    with_trend,
)

WIDE = "date,A\n2000-01-01,1.5\n2000-01-02,2\n"
LONG = "date,id,rain\n2000-01-01,07,1.5\n2000-01-02,07,2\n"
SITES = "id,lon,lat\n07,8,45\nB,9,46\n"
MOVED = "date,id,rain,lon,lat\n2000-01-01,B,1.5,9,46\n2000-01-02,B,2,9.1,46\n"


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def table_remedy(words, text, follows):
    """Every table holds the same two values."""
    return Remedy(words, lambda: xe.stations(csv(text)), lambda: follows(text), lambda: [1.5, 2])


def reading(**options):
    return lambda text: xe.stations(csv(text, **options))


def naming(**options):
    return lambda text: xe.stations(csv(text), **options)


def without_last_row(text):
    return xe.stations(csv(text)[:-1])


def with_format(text):
    table = csv(text)
    return xe.stations(table.assign(date=pd.to_datetime(table.date, format="%d/%m/%Y")))


TABLES = [
    Remedy(
        "see xr_extremes.stations",
        lambda: xe.block_maxima(rain().to_dataframe()),
        lambda: xe.block_maxima(xe.stations(rain().to_dataframe())),
        annual,
    ),
    table_remedy("with sep=';'", WIDE.replace(",", ";"), reading(sep=";")),
    table_remedy(r"with sep='\\s+'", WIDE.replace(",", "  "), reading(sep=r"\s+")),
    table_remedy("its title, with skiprows=", "Daily rain\n" + WIDE, reading(skiprows=1)),
    table_remedy("Name it with time=", "tag,A\n2000,1.5\n2001,2\n", naming(time="tag")),
    table_remedy("read it with skiprows=", "Rain,mm\n" + WIDE, reading(skiprows=1)),
    table_remedy(
        "Name it with value=",
        "date,id,rain,snow\n2000-01-01,B,1.5,0\n2000-01-02,B,2,1\n",
        naming(value="rain"),
    ),
    table_remedy(
        "its column of ids with station=",
        "date,pegel,rain\n2000-01-01,1,1.5\n2000-01-01,2,2\n",
        naming(station="pegel"),
    ),
    table_remedy(
        "Pick a column with value=",
        "date,A,note\n2000-01-01,1.5,wet\n2000-01-02,2,dry\n",
        naming(value="A"),
    ),
    table_remedy("decimal=", WIDE.replace("1.5", '"1,5"'), reading(decimal=",")),
    table_remedy(
        "na_values=", WIDE + "2000-01-03,M\n", lambda text: reading(na_values="M")(text)[:2]
    ),
    table_remedy("no station. Drop them first", LONG + "2000-01-03,,4\n", without_last_row),
    table_remedy("Drop one of them", LONG + "2000-01-02,07,2\n", without_last_row),
    table_remedy("Drop such rows first", WIDE + ",4\n", without_last_row),
    table_remedy("Correct it, or drop it", "year,A\n2000,1.5\n2001,2\n9002,4\n", without_last_row),
    table_remedy("Drop that row", WIDE + "Total,3.5\n", without_last_row),
    table_remedy("pandas.to_datetime", "date,A\n01/02/2000,1.5\n02/02/2000,2\n", with_format),
    table_remedy(
        "Drop it, and give one row for each station in sites=",
        MOVED,
        lambda text: xe.stations(csv(text).drop(columns="lon"), sites=csv(SITES)),
    ),
    Remedy(
        "read the ids of both tables as text: dtype={'id': str}",
        lambda: xe.stations(csv(LONG), csv(SITES)),
        lambda: xe.stations(csv(LONG, dtype={"id": str}), csv(SITES, dtype={"id": str})),
        holds=lambda found: found.sum() == 3.5 and found.lon.item() == 8,
    ),
]


def undecoded():
    days = ("time", np.arange(rain().size), {"units": "days since 1971-01-01"})
    return rain().assign_coords(time=days)


def of_360_days():
    return series(periods=1080, calendar="360_day")


def numbered(data):
    return data.assign_coords(time=data.indexes["time"].strftime("%Y%m%d").astype(int))


def with_last_stamp(stamp):
    times = rain().time.values.astype("M8[s]")
    extra = np.array([stamp], "M8[s]")
    return xr.DataArray(np.append(rain(), 0), {"time": np.append(times, extra)})


def twice():
    return xr.concat([rain(), rain()], "time")


def two_runs():
    return twice().assign_coords(run=("time", np.repeat([1, 2], rain().size)))


def end_stamped():
    days = rain().indexes["time"]
    ends = ("time", days + pd.Timedelta(days=1), {"bounds": "time_bnds"})
    bounds = (("time", "nb"), np.c_[days, ends[1]])
    return rain().assign_coords(time=ends).to_dataset().assign(time_bnds=bounds)


def forecasts(steps):
    """A run every other day."""
    values = np.lib.stride_tricks.sliding_window_view(np.append(rain(), [0, 0]), 4)[::2, :steps]
    coords = {"time": rain().time.values[::2], "step": pd.to_timedelta(range(steps), "D")}
    runs = xr.DataArray(values, coords)
    return runs.assign_coords(valid_time=runs.time + runs.step)


def folded():
    dates = (("row", "column"), rain().time.values.reshape(-1, 2))
    return xr.DataArray(rain().values.reshape(-1, 2), {"date": dates}, ("row", "column"))


def uneven():
    """Two readings on one of the days."""
    extra = rain()[[40]].assign_coords(time=rain().time.values[[40]] + np.timedelta64(1, "h"))
    return xr.concat([rain(), extra * 0], "time").sortby("time")


def summers():
    return rain().where(rain().time.dt.season == "JJA")


def water_year_peaks():
    days = np.random.default_rng(0).integers(30, 240, 24)
    dates = pd.date_range("1970-10-01", periods=24, freq="YS-OCT") + pd.to_timedelta(days, "D")
    return xr.DataArray(annual().values, {"time": dates})


def on_days(peaks):
    return peaks.reindex(time=pd.date_range("1970-10-01", "1994-09-30"))


def finer_later():
    """Daily, and from 1983 on also at noon."""
    late = rain().sel(time=slice("1983", None))
    noon = late.assign_coords(time=late.time + np.timedelta64(12, "h"))
    return xr.concat([rain(), noon / 2], "time").sortby("time")


def two_stamps():
    return [rain(), rain().assign_coords(time=rain().time + np.timedelta64(7, "h"))]


def by_day(data):
    """As resample(time="D").max(), which is slow."""
    return data.to_series().resample("D").max().to_xarray()


def days_of_year(day):
    return xr.full_like(network().lon, day).drop_attrs()


def gap_days(data, **options):
    return xe.extremogram(data, lags=2, **options).extremogram


DATES = [
    Remedy(
        "xarray.decode_cf",
        lambda: xe.block_maxima(undecoded()),
        lambda: xe.block_maxima(xr.decode_cf(undecoded().to_dataset())).pr,
        annual,
    ),
    Remedy(
        "Give it cftime dates",
        lambda: xe.block_maxima(numbered(of_360_days())),
        lambda: xe.block_maxima(of_360_days()),
        lambda: of_360_days().values.reshape(3, 360).max(axis=1),
    ),
    Remedy(
        "Give it a datetime or cftime coordinate",
        lambda: xe.block_maxima(rain().drop_vars("time")),
        lambda: xe.block_maxima(rain().drop_vars("time").assign_coords(time=rain().time)),
        annual,
    ),
    Remedy(
        "(NaT). Drop those rows first",
        lambda: xe.block_maxima(with_last_stamp("NaT")),
        lambda: xe.block_maxima(with_last_stamp("NaT")[:-1]),
        annual,
    ),
    Remedy(
        "from the rest. Correct it, or drop it",
        lambda: xe.block_maxima(with_last_stamp("9995-01-01")),
        lambda: xe.block_maxima(with_last_stamp("9995-01-01")[:-1]),
        annual,
    ),
    Remedy(
        "drop_duplicates('time')",
        lambda: xe.block_maxima(twice()),
        lambda: xe.block_maxima(twice().drop_duplicates("time")),
        annual,
    ),
    Remedy(
        "(as with unstack) and pool them with dim=",
        lambda: xe.fit_gpd(two_runs(), threshold=20),
        lambda: (
            xe.fit_gpd(
                two_runs().set_index(row=["time", "run"]).unstack(),
                threshold=20,
                dim=["time", "run"],
            ).rate
        ),
        lambda: pareto().rate,
    ),
    Remedy(
        "Pass a Dataset that has them",
        lambda: xe.block_maxima(end_stamped().pr),
        lambda: xe.block_maxima(end_stamped()).pr,
        annual,
    ),
    Remedy(
        "Select the steps that reach up to the next run",
        lambda: xe.block_maxima(forecasts(4), dim="valid_time"),
        lambda: xe.block_maxima(forecasts(4).isel(step=[0, 1]), dim="valid_time"),
        annual,
    ),
    Remedy(
        "list both in dim=",
        lambda: xe.block_maxima(folded(), dim="date"),
        lambda: xe.block_maxima(folded(), dim=["row", "column"]),
        annual,
    ),
    Remedy(
        "Resample the data first",
        lambda: xe.block_maxima(uneven(), duration="2D"),
        lambda: xe.block_maxima(by_day(uneven()), duration="2D"),
        lambda: xe.block_maxima(rain(), duration="2D"),
    ),
    Remedy(
        "cannot be counted. Resample first",
        lambda: gap_days(uneven()),
        lambda: gap_days(by_day(uneven())),
        lambda: gap_days(rain()),
    ),
    Remedy(
        "for monthly data as '3MS'",
        lambda: xe.block_maxima(series(np.ones(36), freq="MS"), duration=3),
        lambda: xe.block_maxima(series(np.ones(36), freq="MS"), duration="3MS")[1:],
        lambda: [3, 3],
    ),
    Remedy(
        "leave it out to use single time steps",
        lambda: xe.block_maxima(rain(), duration=[]),
        lambda: xe.block_maxima(rain()),
        lambda: rain().groupby("time.year").max(),
    ),
    Remedy(
        "Choose a longer freq",
        lambda: xe.block_maxima(rain(), "6h"),
        lambda: xe.block_maxima(rain(), "D"),
        rain,
    ),
    Remedy(
        "freq is either yearly or shorter than it",
        lambda: xe.block_maxima(rain(), "QS", season="Jul"),
        lambda: xe.block_maxima(rain(), "MS", season="Jul"),
        lambda: xe.block_maxima(rain(), season="Jul"),
    ),
    Remedy(
        "name that part with season=",
        lambda: xe.block_maxima(summers()),
        lambda: xe.block_maxima(summers(), season="JJA"),
        lambda: summers().groupby("time.year").max(),
    ),
    Remedy(
        "pass min_coverage=0 and the freq of their years",
        lambda: xe.block_maxima(on_days(water_year_peaks())),
        lambda: xe.block_maxima(on_days(water_year_peaks()), "YS-OCT", min_coverage=0),
        annual,
    ),
    Remedy(
        "give those as freq, such as 'YS-OCT'",
        lambda: xe.block_maxima(water_year_peaks()),
        lambda: xe.block_maxima(water_year_peaks(), "YS-OCT"),
        annual,
    ),
    Remedy(
        "take the blocks of each first",
        lambda: xe.block_maxima(xr.concat(two_stamps(), "run", join="outer")),
        lambda: xr.concat([xe.block_maxima(run) for run in two_stamps()], "run")[1],
        annual,
    ),
    Remedy(
        "Resample the record to one step",
        lambda: xe.block_maxima(finer_later()),
        lambda: xe.block_maxima(by_day(finer_later())),
        annual,
    ),
    Remedy(
        "or lower min_coverage",
        lambda: xe.block_maxima(finer_later()),
        lambda: xe.block_maxima(finer_later(), min_coverage=0.4),
        annual,
    ),
    Remedy(
        "give two maps: season=(first, last)",
        lambda: xe.block_maxima(gauges(), season=days_of_year(1)),
        lambda: xe.block_maxima(gauges(), season=(days_of_year(1), days_of_year(31))),
        lambda: xe.block_maxima(gauges(), season="Jan"),
    ),
    Remedy(
        "Give a time, as '3D'",
        lambda: xe.fit_gpd(rain()[rain() > 20], threshold=20, run=3, years=24),
        lambda: xe.fit_gpd(rain()[rain() > 20], threshold=20, run="3D", years=24).n,
        lambda: xe.fit_gpd(rain(), threshold=20, run=3).n,
    ),
]


def members():
    return xr.concat([rain(), rain()], "member")


def unnamed_axes():
    return network().drop_vars("time").rename(time="block")


def on_dates(dates):
    return xr.DataArray(annual().values, {"time": dates})


def stray_dates():
    gaps = np.tile([35, 80, 50, 130], 6)
    return on_dates(pd.Timestamp("2000") + pd.to_timedelta(gaps.cumsum(), "D"))


def two_a_year():
    return xr.DataArray(annual().values, {"year": np.repeat(np.arange(1971, 1983), 2)})


def merged():
    return annual().coarsen(time=2, coord_func="min").max()


def mislabelled(units):
    return xr.DataArray(20.0, attrs={"units": units})


def converted_with_its_range():
    return (rain().astype(float) * 10).assign_attrs(valid_max=200.0)


def limits():
    return network().lon.drop_attrs() + 10


def by_station(threshold, data=None):
    return xe.fit_gpd(gauges() if data is None else data, threshold=threshold, xi=0.1)


def unlabelled(data):
    return data.drop_vars("station")


def monthly_limits():
    return xr.DataArray(np.full(12, 20.0), {"month": np.arange(1, 13)})


LABELS = [
    Remedy(
        "Name it with dim=",
        lambda: xe.fit_gev(unnamed_axes(), per_year=1),
        lambda: xe.fit_gev(unnamed_axes(), per_year=1, dim="block")["mu"][0],
        lambda: fit().mu,
    ),
    Remedy(
        "Pool them in the fit",
        lambda: xe.block_maxima(members(), dim=["time", "member"]),
        lambda: xe.fit_gev(xe.block_maxima(members()), dim=["time", "member"]),
        fit,
    ),
    Remedy(
        "Pass per_year= (1 for annual maxima)",
        lambda: xe.fit_gev(unnamed_axes(), dim="block"),
        lambda: xe.fit_gev(unnamed_axes(), dim="block", per_year=1).isel(station=0),
        fit,
    ),
    Remedy(
        "Pass per_year= if a year has several blocks",
        lambda: xe.fit_gev(two_a_year()),
        lambda: xe.return_period(xe.fit_gev(two_a_year(), per_year=2), xe.return_level(fit(), 10)),
        lambda: 1 / (1 - 0.9**2),
    ),
    Remedy(
        "take block_maxima first",
        lambda: xe.fit_gev(rain()),
        lambda: xe.fit_gev(xe.block_maxima(rain())),
        fit,
    ),
    Remedy(
        "If they are, pass per_year=",
        lambda: xe.fit_gev(on_dates(pd.date_range("2000", periods=24))),
        lambda: xe.fit_gev(on_dates(pd.date_range("2000", periods=24)), per_year=1),
        fit,
    ),
    Remedy(
        "count blocks by. Pass per_year=",
        lambda: xe.fit_gev(stray_dates()),
        lambda: xe.fit_gev(stray_dates(), per_year=1),
        fit,
    ),
    Remedy(
        "merged since, pass per_year=0.5",
        lambda: xe.fit_gev(merged(), xi=0.1),
        lambda: xe.return_level(xe.fit_gev(merged(), xi=0.1, per_year=0.5), 20),
        holds=lambda level: abs(level / xe.return_level(fit(), 20) - 1) < 0.2,
    ),
    Remedy(
        "(365.25 for days)",
        lambda: xe.fit_gpd(rain().drop_vars("time"), threshold=20),
        lambda: xe.fit_gpd(rain().drop_vars("time"), threshold=20, per_year=365.25).rate,
        lambda: (rain() > 20).sum() / 24,
    ),
    Remedy(
        "rename({'sigma': 'sigma_in'})",
        lambda: xe.fit_gev(annual().assign_coords(sigma=0.9)),
        lambda: xe.fit_gev(annual().assign_coords(sigma=0.9).rename({"sigma": "sigma_in"})),
        fit,
    ),
    Remedy(
        "tail='lower', or tail='upper' if you have negated them",
        lambda: xe.fit_gev(xe.block_minima(-rain())),
        lambda: xe.fit_gev(-xe.block_minima(-rain()), tail="upper"),
        fit,
    ),
    Remedy(
        "takes tail='lower' and a low quantile, such as 0.02",
        lambda: xe.fit_gpd(-rain(), quantile=0.02),
        lambda: xe.fit_gpd(-rain(), quantile=0.02, tail="lower").xi,
        lambda: xe.fit_gpd(rain(), quantile=0.98).xi,
    ),
    Remedy(
        "assign_attrs(units='mm')",
        lambda: xe.fit_gpd(rain(), threshold=mislabelled("K")),
        lambda: xe.fit_gpd(rain(), threshold=mislabelled("K").assign_attrs(units="mm")),
        pareto,
    ),
    Remedy(
        "correct or drop that attribute",
        lambda: xe.block_maxima(converted_with_its_range()),
        lambda: xe.block_maxima(converted_with_its_range().assign_attrs(valid_max=20000.0)) / 10,
        annual,
    ),
    Remedy(
        "Select the same sites and times in both",
        lambda: by_station(limits()[:3]),
        lambda: by_station(limits()[:3], gauges()[:, :3]),
        lambda: by_station(limits()).isel(station=slice(3)),
    ),
    Remedy(
        "Put both in one order, or give 'station' labels",
        lambda: by_station(unlabelled(limits()[::-1]), unlabelled(gauges())),
        lambda: by_station(limits()[::-1]),
        lambda: by_station(limits()),
    ),
    Remedy(
        "fit anomalies",
        lambda: xe.fit_gpd(rain(), threshold=monthly_limits()),
        lambda: xe.fit_gpd(xe.anomalies(rain()), threshold=20),
    ),
    Remedy(
        "or one season with season=",
        lambda: xe.fit_gpd(rain(), threshold=monthly_limits()),
        lambda: xe.fit_gpd(rain(), threshold=monthly_limits().sel(month=7) / 2, season="Jul").n,
        lambda: (rain()[rain().time.dt.month == 7] > 10).sum(),
    ),
]


def water_years():
    return xe.block_maxima(rain(), "YS-OCT")[1:-1]


def monthly_warming():
    months = pd.date_range("1971", periods=288, freq="MS")
    return xr.DataArray(np.repeat(warming().values, 12), {"time": months}, name="gmst")


def resampled_warming():
    return monthly_warming().resample(time="YS").mean().assign_coords(time=annual().time)


def spoilt(value):
    return warming().where(warming().year > 1971, value)


def later_trend():
    return with_trend(annual()[1:]).coefficients


COVARIATES = [
    Remedy(
        "use rename('...')",
        lambda: with_trend(covariate=warming().rename(None)),
        lambda: with_trend(covariate=warming().rename(None).rename("gmst")),
        trend,
    ),
    Remedy(
        "of that name; rename it",
        lambda: with_trend(annual().assign_coords(gmst=0.5)),
        lambda: with_trend(annual().assign_coords(gmst=0.5), warming().rename("warming")),
        trend,
    ),
    Remedy(
        "assign_coords(time=...), after any resampling",
        lambda: with_trend(covariate=monthly_warming()),
        lambda: with_trend(covariate=resampled_warming()),
        trend,
    ),
    Remedy(
        "own labels, as with rename(year='time').assign_coords(time=...)",
        lambda: with_trend(water_years().drop_attrs(), warming()[1:]),
        lambda: with_trend(
            water_years(), warming()[1:].rename(year="time").assign_coords(time=water_years().time)
        ),
    ),
    Remedy(
        "Select the times that both have",
        lambda: with_trend(covariate=warming()[1:]),
        lambda: with_trend(annual()[1:], warming()[1:]).coefficients,
        later_trend,
    ),
    Remedy(
        "or leave those times out",
        lambda: with_trend(covariate=spoilt(-99.99)),
        lambda: with_trend(annual()[1:], spoilt(-99.99)).coefficients,
        later_trend,
    ),
    Remedy(
        "or mask those values with where",
        lambda: with_trend(covariate=spoilt(np.nan)),
        lambda: (
            with_trend(annual().where(annual().time.dt.year > 1971), spoilt(np.nan)).coefficients
        ),
        later_trend,
    ),
    Remedy(
        "Select the times first, then bootstrap",
        lambda: with_trend(xe.bootstrap(annual(), 3)[:, 4:]),
        lambda: with_trend(xe.bootstrap(annual()[4:], 3)),
    ),
]


def renamed():
    maxima = network().drop_vars(["lon", "lat"])
    return maxima.assign_coords(
        east=("station", network().lon.values, {"units": "degrees"}),
        north=("station", network().lat.values, {"units": "degrees"}),
    )


def doubled():
    return network().assign_coords(lon2=network().lon + 1, lat2=network().lat)


def in_metres(units="m"):
    to_utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True)
    x, y = to_utm.transform(network().lon.values, network().lat.values)
    places = {"x": ("station", x, {"units": units}), "y": ("station", y, {"units": units})}
    return network().drop_vars(["lon", "lat"]).assign_coords(places)


def misnamed():
    return renamed().assign_coords(lon=in_metres().x.drop_attrs(), lat=in_metres().y.drop_attrs())


def distances(maxima, **options):
    return xe.madogram(maxima, **options).distance


def near(maxima, at, **options):
    return xe.fit_weighted_gev(maxima, at, neighbors=10, degree=0, xi=0.1, **options).mu


def targets(units="m", metres=1):
    height = ("point", [500 / metres], {"units": units})
    return xr.Dataset(coords={"lon": ("point", [9.0]), "lat": ("point", [46.0]), "alt": height})


@functools.cache
def at_the_target():
    return near(network(), targets())


def is_close_to(expected):
    return lambda found: np.allclose(found, expected(), rtol=0.01)


SITE_REMEDIES = [
    Remedy(
        "Name them with x= and y=",
        lambda: distances(renamed()),
        lambda: distances(renamed(), x="east", y="north"),
        lambda: distances(network()),
    ),
    Remedy(
        "and y could be",
        lambda: distances(doubled()),
        lambda: distances(doubled(), x="lon", y="lat"),
        lambda: distances(network()),
    ),
    Remedy(
        "or name others with x= and y=",
        lambda: distances(misnamed()),
        lambda: distances(misnamed(), x="east", y="north"),
        lambda: distances(network()),
    ),
    Remedy(
        "Name their coordinates with x= and y=",
        lambda: xe.fit_gev(renamed().expand_dims(member=2), xi="common"),
        lambda: xe.fit_gev(renamed().expand_dims(member=2), xi="common", x="east", y="north").mu[0],
        lambda: xe.fit_gev(network(), xi="common").mu,
    ),
    Remedy(
        "state its new units in its attrs",
        lambda: distances(in_metres("chains of Gunter")),
        lambda: distances(in_metres("m")),
        holds=is_close_to(lambda: distances(network())),
    ),
    Remedy(
        "Give them one with rio.write_crs",
        lambda: near(in_metres(), targets()),
        lambda: near(in_metres().rio.write_crs(32632), targets()),
        holds=is_close_to(at_the_target),
    ),
    Remedy(
        "at the sites. Convert it",
        lambda: near(network(), targets("km", 1000), metric={"alt": 0.05}),
        lambda: near(network(), targets(), metric={"alt": 0.05}),
        holds=lambda mu: 30 < mu.item() < 70,
    ),
    Remedy(
        "both have the dimension 'point'; rename one",
        lambda: near(network().expand_dims("point"), targets()),
        lambda: near(network().expand_dims("point"), targets().rename(point="target")),
        at_the_target,
    ),
    Remedy(
        "on a grid give a position, as {'lon': 0, 'lat': 0}",
        lambda: xe.madogram(grid(), reference=3),
        lambda: xe.madogram(grid(), reference={"lon": 0, "lat": 0}).madogram[0, 0],
        lambda: 0,
    ),
]


@each_remedy(TABLES + DATES + LABELS + COVARIATES + SITE_REMEDIES)
@pytest.mark.slow
def test_the_remedy_works(remedy, monkeypatch):
    follow(remedy, monkeypatch)
