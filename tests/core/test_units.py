import pytest

from xr_extremes.core.units import conversion


@pytest.mark.parametrize(
    ("source", "target", "value", "converted"),
    [
        ("kg m-2 s-1", "mm/day", 1, 86400),
        ("kg/m^2/s", "mm h-1", 1, 3600),
        ("kg m**-2", "mm", 7, 7),
        ("m of water equivalent", "mm", 1, 1000),
        ("inches", "mm", 2, 50.8),
        ("degF", "degC", 212, 100),
        ("°C", "K", 0, 273.15),
        ("degrees_Celsius", "degF", -40, -40),
        ("cfs", "m3 s-1", 1000, 28.316846592),
        ("l/s", "m³/s", 1000, 1),
        ("m3/s", "ML/d", 1, 86.4),
        ("knots", "km/h", 1, 1.852),
        ("hPa", "Pa", 10, 1000),
        ("US_survey_foot", "m", 3937, 1200),
        ("100 km", "m", 1, 1e5),
    ],
)
def test_conversions(source, target, value, converted):
    factor, shift = conversion(source, target)
    assert value * factor + shift == pytest.approx(converted)


@pytest.mark.parametrize(
    ("source", "target"), [("mm", "mm/day"), ("K", "mm"), ("ms", "m"), ("buckets", "mm")]
)
def test_what_cannot_be_told_is_not_converted(source, target):
    assert conversion(source, target) is None
