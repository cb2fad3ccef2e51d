"""Ctrl-C, a closed pipe or a killed worker loses no work, and leaves no stray message."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from conftest import ROOT, quietly

import pyomo_menus as pm
from pyomo_menus.support.watch import Watch, ctrl_c_pressed, one_ctrl_c

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")
COMMAND = [sys.executable, "-m", "pyomo_menus"]
LOG_FLAGS = ["--action=size", "--score=accuracy", "--bands=90%", "--duration=Duration", "--rate=3/hour"]
ENDLESS = pm.random_market("uniform", 40, 5, 12, 1).replace(rules=["max_upfront(60)", "max_bill(90)"])


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


class OneCtrlC:
    """A `progress` function that presses it once a solve has a bound and a menu that earns something."""

    def __init__(self):
        self.pressed = False

    def __call__(self, state):
        if not self.pressed and state.bound is not None and state.best:
            self.pressed = True
            ctrl_c()


def test_one_ctrl_c_stops_a_solve_its_rounding_and_its_rule_costs(cli, monkeypatch):
    pm.write_market(ENDLESS, "endless.json")
    solve = pm.solve
    monkeypatch.setattr(pm, "solve", lambda *given, **keywords: solve(*given, **keywords | {"progress": OneCtrlC()}))
    run = cli("solve", "endless.json", "--step", 1, "--rule-costs", "--json", "-o", "prices.csv")
    assert [(row["cost"], row["status"]) for row in run.json["rule_costs"]] == [(None, "stopped by Ctrl-C")] * 2
    saved = pm.evaluate(ENDLESS, pm.read_menu("prices.csv"))
    assert saved.is_feasible and saved.profit == pytest.approx(run.json["profit"]) and saved.profit > 0
    assert all(contract.upfront == round(contract.upfront) for contract in saved.menu)


def test_one_ctrl_c_stops_a_report_which_is_still_written(tmp_path):
    with quietly():
        pm.report(ENDLESS, tmp_path / "page.html", step=1, simulator=False, progress=OneCtrlC())
    assert "stopped by Ctrl-C" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_one_ctrl_c_stops_a_comparison():
    first, *others = pm.compare(ENDLESS, progress=OneCtrlC()).rows
    assert first.status == "interrupted" and first.profit > 0
    assert [(row.status, row.result) for row in others] == [("interrupted", None)] * 3


def test_a_stopped_curve_keeps_the_menu_in_hand():
    with pytest.warns(pm.MenuWarning, match="stopped by Ctrl-C"):
        curve = pm.size_curve(ENDLESS.bare(), progress=OneCtrlC())
    (point,) = curve.points
    assert not curve.complete and point.row.profit > 0 and point.value == len(point.row.result.menu)


def test_a_first_ctrl_c_between_solves_is_heeded_and_a_second_is_raised(automl):
    with one_ctrl_c():
        ctrl_c()
        assert ctrl_c_pressed() and Watch().expired and Watch().apart(0.5, 9).expired
        with pytest.raises(KeyboardInterrupt):
            ctrl_c()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert pm.solve(automl).status == "optimal"


def test_a_solve_on_another_thread_is_not_stopped(automl):
    results = []
    with one_ctrl_c():
        ctrl_c()
        (thread := threading.Thread(target=lambda: results.append(pm.solve(automl)))).start()
        thread.join()
    assert results[0].status == "optimal"


def spin(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


class SlowToDie:
    def __del__(self):
        spin(20)


def in_a_finaliser():
    SlowToDie()
    spin(20)


def wrapped_in_another_error():
    try:
        spin(20)
    except BaseException as error:
        raise RuntimeError("while building") from error


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("work", [in_a_finaliser, wrapped_in_another_error])
def test_building_is_abandoned_in_silence(work, capfd):
    watch = Watch(0.01)
    assert watch.supervise(lambda: watch.unless_expired(lambda: [work()])) is None
    assert capfd.readouterr() == ("", "")


def test_a_stopped_sweep_prints_only_its_own_words(tmp_path):
    pm.write_market(pm.random_market("uniform", 12, 4, 6), tmp_path / "endless.json")
    command = [*COMMAND, "sweep", tmp_path / "endless.json", "--workers=1", "-f", "big-m-textbook", "--log"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as process:
        assert process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
        said = process.communicate(timeout=60)[1].decode()
    assert not any(word in said for word in ("leaked", "Traceback", "resource_tracker"))
    assert "The sweep is incomplete" in said


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", ROOT / "examples/automl.json", "--log"],
        ["estimate", ROOT / "examples/logs/mlflow_runs.csv", ROOT / "examples/logs/buyers.csv", *LOG_FLAGS],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_closed_pipe_loses_no_file(tmp_path, arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *arguments, "-o", tmp_path / "kept.csv"], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 1 and "," in (tmp_path / "kept.csv").read_text(encoding="utf-8")
