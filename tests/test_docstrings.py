"""What the reference says of each public function."""

import doctest
import inspect
import re

import pytest

import xr_extremes
from xr_extremes import tutorial
from xr_extremes.accessor import Plots

FUNCTIONS = {name: getattr(xr_extremes, name) for name in xr_extremes.__all__ if name != "tutorial"}
FUNCTIONS |= {
    f"tutorial.{each.__name__}": each for each in (tutorial.rainfall, tutorial.true_model)
}
FUNCTIONS |= {f"plot.{name}": each for name, each in vars(Plots).items() if name[0] != "_"}
WITHOUT_SOURCE = ("stations", "summary", "to_scipy", "predict", "block_details", "anomalies")

each_function = pytest.mark.parametrize("name", FUNCTIONS)


def section(name, title):
    text = inspect.getdoc(FUNCTIONS[name])
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Drawing without coastlines")
@each_function
def test_its_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(section(name, "Examples"), {}, name, None, 0)
    assert any(step.want for step in example.examples), "it shows no result"
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


@each_function
def test_each_parameter_has_an_entry(name):
    headings = re.findall(r"^\S.*$", section(name, "Parameters"), re.M)
    described = set(re.findall(r"\w+", " ".join(headings)))
    parameters = list(inspect.signature(FUNCTIONS[name]).parameters)
    is_method = name.startswith("plot.")
    assert set(parameters[is_method:]) - described == set()


@each_function
def test_it_names_its_neighbours_and_its_source(name):
    assert section(name, "See Also")
    if "." not in name and name not in WITHOUT_SOURCE:
        assert re.search(r"\((19|20)\d\d\)", section(name, "References"))
