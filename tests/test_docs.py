"""The README and the docs, run as written."""

import re
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import LocalCluster

import xr_extremes
from xr_extremes.accessor import Plots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Drawing without coastlines")]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stand_in_clusters(monkeypatch):
    """There is no batch system or gateway here, so their recipes get a cluster on loopback."""

    class StandIn(LocalCluster):
        def __init__(self, **_):
            super().__init__(
                n_workers=0,
                processes=False,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            )

        def scale(self, n=0, jobs=0):
            return super().scale(min(n + jobs, 1))

    gateway = SimpleNamespace(new_cluster=StandIn)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=StandIn))
    monkeypatch.setitem(sys.modules, "dask_gateway", SimpleNamespace(Gateway=lambda: gateway))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page, stand_in_clusters):
    if page.name in ("doubts.md", "data.md", "pooling.md"):  # They explain the warning.
        warnings.filterwarnings("ignore", "Some fits are in doubt")
    namespace = {}
    for language, code in re.findall(r"^```(.*?)\n(.*?)^```$", page.read_text(), re.M | re.S):
        if language in ("python", "py"):
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":  # These install the package, so .ci/run runs them.
            step = code.split()[-1].rpartition("/")[2]
            assert f"readme_command {step}" in (ROOT / ".ci/run").read_text()
        else:
            assert language in ("{toctree}", "{eval-rst}", "text")


def test_the_reference_has_every_function():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(set(xr_extremes.__all__) - {"tutorial"})


@pytest.mark.parametrize(("page", "prefix"), [("api.md", "~Plots."), ("plots.md", ".plot.")])
def test_the_reference_and_the_gallery_have_every_plot(page, prefix):
    named = re.findall(re.escape(prefix) + r"(\w+)", (ROOT / "docs" / page).read_text())
    assert {name for name in vars(Plots) if name[0] != "_"} - set(named) == set()


def test_the_table_of_methods_has_every_function():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs/methods.md").read_text()))
    assert set(xr_extremes.__all__) - named == {"stations", "tutorial"}
