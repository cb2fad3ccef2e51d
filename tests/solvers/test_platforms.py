"""Processes, locales and quotas. Windows and macOS are imitated by taking away what they lack."""

import builtins
import io
import locale
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from conftest import need
from pytest import approx
from test_solvers import hard_model

import pyomo_menus as pm
from pyomo_menus.modeling.compiled import Compiled
from pyomo_menus.solvers import process, scratch
from pyomo_menus.solvers.request import Hooks, Request
from pyomo_menus.solvers.solver import find_solver
from pyomo_menus.support.watch import cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="imitates the other platforms on Linux")
ENDLESS = Request(Compiled(hard_model()).program)


def eventually(condition):
    give_up = time.time() + 60
    while not condition():
        assert time.time() < give_up
        time.sleep(0.05)


def alive(processes):
    living = []
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            living += [each] * (each.is_running() and each.status() != psutil.STATUS_ZOMBIE)
    return living


def running(program):
    with suppress(psutil.NoSuchProcess):
        children = alive(psutil.Process().children(recursive=True))
        return [child for child in children if child.name() == program and "--write" in child.cmdline()]
    return []


def test_a_killed_sweep_leaves_nothing(tmp_path):
    need("scip" in pm.installed_solvers(), "scip")  # it holds the interpreter's lock, so it cannot notice for itself
    script = """if True:
        import pyomo_menus as pm
        pm.sweep(pm.random_market("uniform", 12, 4, 6), "big-m-textbook", "scip", workers=1, log=True)
    """
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, stderr=subprocess.PIPE, text=True) as parent:
        assert any("presolv" in line for line in parent.stderr)
        family = psutil.Process(parent.pid).children(recursive=True)
        assert list(tmp_path.iterdir())
        parent.kill()
        assert "leaked" not in parent.stderr.read()
    try:
        eventually(lambda: not alive(family) and not list(tmp_path.iterdir()))
    finally:
        for each in alive(family):
            each.kill()


def test_a_finished_sweep_leaves_nothing(tmp_path, monkeypatch):
    need(shutil.which("glpsol"), "glpk")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert pm.sweep(pm.known_market("exclusion"), solvers="glpk", workers=1).points[0].row.profit == approx(2)
    assert not list(tmp_path.iterdir())


def test_a_solver_that_is_killed_has_failed():
    need(shutil.which("glpsol"), "glpk")

    def kill_the_helper():
        for program in running("glpsol"):
            os.killpg(os.getpgid(program.pid), signal.SIGKILL)
        return False

    with pytest.raises(pm.SolverError, match="glpk failed: its process died"):
        find_solver("glpk").solve(ENDLESS, Hooks(kill_the_helper))


def test_with_no_process_groups_a_solver_program_is_still_ended(monkeypatch):
    need(shutil.which("glpsol"), "glpk")
    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(process, "OVERRUN", 0.05)
    programs = []

    def stop():
        programs.extend(running("glpsol"))
        return bool(programs)

    assert find_solver("glpk").solve(ENDLESS, Hooks(stop)).status == "stopped"
    eventually(lambda: not alive(programs))


def test_with_no_process_groups_an_interrupted_solver_keeps_its_point(monkeypatch):
    need("gurobi" in pm.installed_solvers(), "gurobi")
    monkeypatch.delattr(os, "killpg")
    log = io.StringIO()
    answer = find_solver("gurobi").solve(ENDLESS, Hooks(lambda: "Expl Unexpl" in log.getvalue(), log=log))
    assert (answer.status, answer.x is not None) == ("stopped", True)


def test_a_refused_signal_does_not_stop_the_clean_up(monkeypatch):
    def refuse(*_):
        raise PermissionError

    worker = process.Worker()
    monkeypatch.setattr(os, "killpg", refuse)
    worker.interrupt()
    worker.close()
    assert worker.process.returncode == -signal.SIGKILL
    assert not Path(worker.scratch.folder).exists()


def test_a_helper_does_not_wait_on_descriptor_0():
    worker = process.Worker()
    try:
        eventually(lambda: Path(f"/proc/{worker.process.pid}/fd/0").readlink() == Path(os.devnull))
    finally:
        worker.close()


def test_a_locale_with_a_decimal_comma_changes_no_answer(tmp_path, monkeypatch):
    need(shutil.which("localedef") and Path("/usr/share/i18n/locales/de_DE").exists(), "the locales package")
    subprocess.run(["localedef", "-i", "de_DE", "-f", "ISO-8859-1", tmp_path / "de_DE"], check=True)
    market = pm.random_market("uniform", 6, 3, 5, seed=1)
    best, before = pm.solve(market, gap=0).profit, locale.setlocale(locale.LC_NUMERIC)
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    locale.setlocale(locale.LC_NUMERIC, "de_DE")
    try:
        assert locale.localeconv()["decimal_point"] == ","
        for keywords in ({}, {"solver_options": {"mip_rel_gap": "9.8e-05"}}, {"solver": "appsi_highs"}):
            result = pm.solve(pm.build(market, "big-m"), **keywords)
            assert (result.status, result.profit, result.warnings) == ("optimal", approx(best), ())
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_a_container_quota_limits_the_cores(monkeypatch):
    quota, exists, real_open = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(
        builtins,
        "open",
        lambda path, *a, **k: io.StringIO("300000 100000") if path == quota else real_open(path, *a, **k),
    )
    assert cores() == 3


def test_a_step_of_the_clock_lets_no_process_survive_the_clean_up(monkeypatch):
    home = scratch.Scratch()
    code = f"from pyomo_menus.solvers.scratch import move_in; move_in({home.folder!r}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as member:
        member.stdout.readline()
        booted, created = psutil.boot_time(), psutil.Process.create_time
        monkeypatch.setattr(psutil, "boot_time", lambda: booted + 5)  # on Linux, both move with the clock
        monkeypatch.setattr(psutil.Process, "create_time", lambda process: created(process) + 5)
        home.close()
        assert member.wait(timeout=20) == -signal.SIGKILL
