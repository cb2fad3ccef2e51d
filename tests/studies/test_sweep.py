import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pytest import approx

import pyomo_menus as pm
from formulations import UpfrontOnly

EXCLUSION = pm.known_market("exclusion")  # values 2 and 9
COSTS = {"vary": "cost:a0", "values": [0, 5, 10]}
PROFITS = [4.5, 2, 0]


class Crashes(UpfrontOnly):
    def declare(self, m):
        if m.cost["a0"] == 5:
            os._exit(9)
        super().declare(m)


class Raises(UpfrontOnly):
    def declare(self, m):
        raise ZeroDivisionError("my mistake")


def test_the_grid_is_tidy():
    markets = {name: pm.known_market(name) for name in ("4.2", "A.6")}
    frame = pm.sweep(markets, ["two-part", "single-parameter-profit"]).to_frame()
    assert frame.market.tolist() == ["4.2", "4.2", "A.6", "A.6"]
    assert frame.status.tolist() == ["optimal", "not_applicable", "optimal", "optimal"]
    assert frame.profit.dropna().tolist() == approx([11 / 6, 7 / 6, 7 / 6])


@pytest.mark.parametrize(
    ("vary", "values", "profits"),
    [
        ("cost:a0", [0, 5, 10], PROFITS),
        (("weight", "t1"), [1, 3], [2, 3]),
        ("value:t1:q0", [7], [1]),
        ("max_contracts", [1], [2]),
    ],
)
def test_a_range_on_any_executor(vary, values, profits):
    with ThreadPoolExecutor(2) as pool:
        assert pm.sweep(EXCLUSION, vary=vary, values=values, executor=pool).to_frame().profit.tolist() == approx(
            profits
        )


def test_a_sweep_and_a_benchmark_run_on_dask(cli):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert pm.sweep(EXCLUSION, **COSTS, executor=client).to_frame().profit.tolist() == approx(PROFITS)
        pm.write_market(EXCLUSION, "m.json")
        run = cli(
            "sweep",
            "m.json",
            "--vary",
            "cost:a0",
            "--values",
            "0:10:3",
            "--scheduler",
            cluster.scheduler_address,
            "--json",
        )
        assert [row["profit"] for row in run.json["rows"]] == approx(PROFITS)
        Path("flat.py").write_text("import formulations\nclass Flat(formulations.UpfrontOnly): pass")
        run = cli("benchmark", "m.json", "-f", "flat.py:Flat", "--scheduler", cluster.scheduler_address, "--json")
        assert [row["profit"] for row in run.json["rows"]] == approx([2])


@pytest.mark.slow
def test_a_crash_or_a_failure_costs_one_row():
    frame = pm.sweep(EXCLUSION, [Crashes(), Raises()], **COSTS).to_frame()
    assert frame.status.tolist() == ["optimal", "error", "error", "error", "optimal", "error"]
    assert "crashed" in frame.reason[2]
    assert "my mistake" in frame.reason[1]


@pytest.mark.slow
def test_a_crash_that_breaks_the_users_pool_costs_one_row():
    with (
        ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool,
        pytest.warns(pm.MenuWarning, match="executor broke"),
    ):
        assert pm.sweep(EXCLUSION, Crashes(), **COSTS, executor=pool).to_frame().status.tolist() == [
            "optimal",
            "error",
            "optimal",
        ]


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path):
    pm.write_market(pm.random_market("uniform", 30, 5, 12), tmp_path / "m.json")
    command = [sys.executable, "-m", "pyomo_menus", "sweep", "m.json", "--vary", "cost:a0", "--values", "1:6:6"]
    command += ["--time-limit", "0.7", "--workers", "1", "-o", "rows.csv"]
    journal = tmp_path / "rows.csv.jsonl"
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as process:
        while process.poll() is None and (not journal.exists() or journal.read_text().count("\n") < 3):
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGKILL)
    before = journal.read_text()
    assert not pm.read_sweep(journal).complete
    journal.write_text(before + '{"index": 5, "mar')
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    after = journal.read_text()
    assert after.startswith(before)
    assert sorted(json.loads(line)["index"] for line in after.splitlines()[1:]) == list(range(6))
    assert pd.read_csv(tmp_path / "rows.csv").profit.tolist() == approx(
        pm.read_sweep(journal).to_frame().profit.tolist()
    )


def test_a_file_from_other_inputs_is_refused_and_kept(tmp_path):
    path = tmp_path / "rows.jsonl"
    with ThreadPoolExecutor(1) as pool:
        first = pm.sweep(EXCLUSION, output=path, executor=pool)
    before = path.read_bytes()
    assert pm.sweep(EXCLUSION, output=path) == first
    for market, keywords in [(EXCLUSION.replace(costs=[4]), {}), (EXCLUSION, {"gap": 0.1})]:
        with pytest.raises(pm.InputError, match="other inputs"):
            pm.sweep(market, output=path, **keywords)
    assert path.read_bytes() == before
    path.write_text("my notes")
    with pytest.raises(pm.InputError, match="not a sweep file"):
        pm.sweep(EXCLUSION, output=path)


def test_a_misspelt_parameter_gets_a_suggestion():
    with pytest.raises(pm.InputError, match="Did you mean 'cost:a0'"):
        pm.sweep(EXCLUSION, vary="cost:a", values=[1])
