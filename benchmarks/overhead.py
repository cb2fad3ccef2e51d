"""Check that `pm.benchmark` times a model within 10% of what Pyomo and the solver take when they are called directly.

python -m benchmarks.overhead                   # about two minutes
python -m benchmarks.overhead --solver gurobi

It judges by CPU seconds, those of child processes included, so it is of use on a busy machine too. The wall-clock
ratio is that of the `solve_seconds` which a study reports, and means something only on an idle one. Equal counts of
nodes show that the solver took the same path.
"""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import geometric_mean
from unittest.mock import patch

import psutil
import pyomo.environ as pyo

import pyomo_menus as pm
from pyomo_menus.solvers.quirks import SOLVERS, solver_options
from pyomo_menus.solvers.request import Request, Settings
from pyomo_menus.studies.as_written import AsWritten

MOST_OVERHEAD = 0.10
MODELS = [("two-part", (12, 3, 8)), ("big-m", (9, 3, 6)), ("big-m-textbook", (7, 3, 5))]  # within free licences


def cpu_seconds() -> float:
    me = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in [me, *me.children(recursive=True)])


def in_a_study(market: pm.Market, formulation: str, solver: str) -> tuple[float, float, int | None]:
    """CPU seconds over just the span that the study times, its own figure, and the nodes."""
    spent, solve = [], AsWritten.solve

    def measured(*arguments):
        began, claim = cpu_seconds(), solve(*arguments)
        spent.append(cpu_seconds() - began)
        return claim

    with patch.object(AsWritten, "solve", measured), ThreadPoolExecutor(1) as here:
        (run,) = pm.benchmark(market, formulation, solver, time_limit=None, executor=here).runs
    assert run.status == "optimal", run
    return spent[0], run.solve_seconds, run.nodes


def directly(market: pm.Market, formulation: str, name: str) -> tuple[float, float, int | None]:
    m, solver = pm.build(market, formulation), pyo.SolverFactory(SOLVERS[name].interface)
    request = Request(None, Settings(threads=1, seed=0 if "seed" in SOLVERS[name].words else None))
    options, _ = solver_options(SOLVERS[name], request, float("inf"))
    began = cpu_seconds(), time.perf_counter()
    pyo.assert_optimal_termination(solver.solve(m, options=options))
    spent = cpu_seconds() - began[0], time.perf_counter() - began[1]
    return *spent, solver._solver_model.getInfo().mip_node_count if name == "highs" else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solver", default="highs", choices=SOLVERS)
    parser.add_argument("--seeds", type=int, default=3, help="markets for each model")
    arguments = parser.parse_args()
    directly(pm.known_market("4.2"), "two-part", arguments.solver)  # imports
    pairs = []
    for formulation, shape in MODELS:
        for seed in range(101, 101 + arguments.seeds):
            market = pm.random_market("uniform", *shape, seed)
            pairs.append([measure(market, formulation, arguments.solver) for measure in (in_a_study, directly)])
            (cpu, _, nodes), (direct_cpu, _, direct_nodes) = pairs[-1]
            print(
                f"{formulation} {seed}: {cpu:.2f} s and {nodes} nodes; directly {direct_cpu:.2f} s and {direct_nodes}"
            )
    cpu, wall = (geometric_mean(ours[clock] / direct[clock] for ours, direct in pairs) for clock in (0, 1))
    print(f"Geometric mean of study / direct: {cpu:.3f} in CPU time, {wall:.3f} by the wall clock")
    sys.exit(abs(cpu - 1) > MOST_OVERHEAD)


if __name__ == "__main__":
    main()
