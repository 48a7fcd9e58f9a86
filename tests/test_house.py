"""Rules of the source that neither ruff nor import-linter can state."""

import ast
import re
from pathlib import Path

import pytest

import xr_extremes
from xr_extremes.fits.kind import Kind

PACKAGE = Path(xr_extremes.__file__).parent
SOURCES = {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in PACKAGE.rglob("*.py")}
# Attrs of observations, which block_maxima and bootstrap set.
OF_DATA = {"extremes_block", "extremes_freq", "extremes_over_new_year", "extremes_drawn"}
OF_DATA |= {"extremes_values"}
RAW_READERS = {"recorded", "table", "changed"}


def modules_of_kinds():
    kinds = [Kind]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return {
        kind.__module__.removeprefix("xr_extremes.").replace(".", "/") + ".py" for kind in kinds
    }


def reads_of_attrs(source):
    """The lines that name a fit's attribute, or reach for its attrs."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Constant(str(text)) if re.fullmatch(r"extremes_\w*", text):
                if text not in OF_DATA:
                    yield node.lineno
            case ast.Attribute(owner, "attrs") if re.search(
                r"(fit|dataset|settings|margins|model)$", ast.unparse(owner)
            ):
                yield node.lineno
            case ast.Attribute(owner, name) if name in RAW_READERS:
                if ast.unparse(owner).endswith("settings"):
                    yield node.lineno


def guesses_from_names(source):
    """The lines that ask whether a fit has a variable of some name."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare(ast.Constant(str()), [ast.In() | ast.NotIn()], [container]):
                if re.search(
                    r"(fit|dataset|margins)(\.data_vars|\.variables)?$", ast.unparse(container)
                ):
                    yield node.lineno


def packed_assignments(source):
    """The lines such as ``a, b = x, y``, swaps aside."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                if set(map(ast.unparse, targets)).isdisjoint(map(ast.unparse, values)):
                    yield node.lineno


def offences(rule, allowed=()):
    sources = {name: source for name, source in SOURCES.items() if name not in allowed}
    return [f"{name}:{line}" for name, source in sources.items() for line in rule(source)]


def test_only_fits_and_kinds_read_the_attrs_of_a_fit():
    allowed = modules_of_kinds() | {name for name in SOURCES if name.startswith("fits/")}
    # The front door turns any fit away, and looks no further.
    (line,) = reads_of_attrs(SOURCES["core/observations.py"])
    assert '"extremes_model" in obj.attrs' in SOURCES["core/observations.py"].splitlines()[line - 1]
    assert not offences(reads_of_attrs, allowed | {"core/observations.py"})


def test_nothing_guesses_what_a_fit_is_from_its_names():
    assert not offences(guesses_from_names)


def test_one_assignment_a_line():
    assert not offences(packed_assignments)


@pytest.mark.parametrize(
    ("rule", "source"),
    [
        (reads_of_attrs, "x.get('extremes_method')"),
        (reads_of_attrs, "x.get(f'extremes_{key}')"),
        (reads_of_attrs, "fit.dataset.attrs[KEY]"),
        (reads_of_attrs, "fit.settings.recorded('family')"),
        (guesses_from_names, "'rate' in fit.dataset"),
        (packed_assignments, "a, b = 1, 2"),
    ],
)
def test_each_rule_finds_its_offence(rule, source):
    assert list(rule(source)) == [1]
