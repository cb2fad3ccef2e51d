import json
import os
import shutil
import signal
import warnings
from pathlib import Path
from types import SimpleNamespace

import highspy
import matplotlib
import pytest
from budget import counted_time
from playwright.sync_api import sync_playwright

import pyomo_menus as pm
from pyomo_menus.cli import main

matplotlib.use("Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored

ROOT = Path(__file__).parents[1]
SOLVERS = ["highs", "gurobi", "cplex", "xpress", "scip", "cbc", "glpk"]
collect_ignore = [] if os.name == "posix" else ["test_benchmarks.py"]  # they measure memory with `resource`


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


@pytest.fixture
def budget():
    """Time limits count iterations, a thousand to the second."""
    with counted_time():
        yield


@pytest.fixture(params=SOLVERS)
def solver(request):
    need(request.param in pm.installed_solvers(), request.param)
    return request.param


@pytest.fixture(scope="module")
def browser():
    need(path := shutil.which("chromium"), "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page from a file. Any error in it, or any request for another file, fails the test."""
    faults, context = [], browser.new_context()

    def visit(html, width=1280):
        (path := tmp_path / "page.html").write_text(html, encoding="utf-8")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 850})
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield visit
    context.close()
    assert not faults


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
