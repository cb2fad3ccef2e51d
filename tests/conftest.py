import json
import os
import signal
import warnings
from pathlib import Path
from types import SimpleNamespace

import highspy
import matplotlib
import pytest

import pyomo_menus as pm
from pyomo_menus.cli import main

matplotlib.use("Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored

ROOT = Path(__file__).parents[1]
SOLVERS = ["highs", "gurobi", "cplex", "xpress", "scip", "cbc", "glpk"]


def pytest_addoption(parser):
    parser.addoption("--one-case-each", action="store_true", help="Run only the first case of each parametrised test.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--one-case-each"):
        first = {item.function: item for item in reversed(items)}
        items[:] = [item for item in items if first[item.function] is item]


def need(present, what):
    """Skip for a missing tool, except where every one must be there."""
    if not present:
        (pytest.fail if os.environ.get("PYOMO_MENUS_REQUIRE_ALL") else pytest.skip)(f"{what} is not installed")


def quietly():
    return warnings.catch_warnings(action="ignore", category=pm.MenuWarning)


@pytest.fixture(autouse=True)
def fresh_highs_scheduler():
    """HiGHS keeps a thread's first thread count, and some tests call it on this thread, through Pyomo or directly."""
    highspy.Highs.resetGlobalScheduler(True)


@pytest.fixture(autouse=True)
def unwrapped_tables(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(params=SOLVERS)
def solver(request):
    need(request.param in pm.installed_solvers(), request.param)
    return request.param


@pytest.fixture
def outside_data():
    folder = Path(os.environ.get("PYOMO_MENUS_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("third-party data is not shipped; point PYOMO_MENUS_DATA at a copy (see docs/architecture.md)")
    return folder


@pytest.fixture
def automl():
    return pm.example("automl")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder that holds automl.json."""
    monkeypatch.chdir(tmp_path)
    pm.write_market(pm.example("automl"), "automl.json")

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stopped.value.code == code, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None)

    return run
