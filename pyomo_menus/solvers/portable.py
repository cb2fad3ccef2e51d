"""Sends a Pyomo solver object to another process. Most cannot be pickled, and hardly any once they have solved."""

from dataclasses import dataclass
from typing import Any


def portable(solver: Any) -> Any:
    """Something that unpickles as `solver`: for one of Pyomo's own, as a new object with the same settings."""
    if not type(solver).__module__.startswith("pyomo."):
        return solver  # a name, or the user's own class, which we would not know how to make
    from pyomo.opt import SolverFactory
    from pyomo.opt.solver import SystemCallSolver

    from .interfaces import held_options

    if isinstance(solver, SystemCallSolver):
        return solver  # it holds no library's handles
    # Pyomo makes its wrapper classes inside a function, so only their registered names lead back to them.
    registered = next((name for name in SolverFactory if SolverFactory.get_class(name) is type(solver)), None)
    config = solver.config.value() if hasattr(solver, "config") else {}
    return _Recipe(
        registered or type(solver),
        {key: value for key, value in config.items() if key not in ("tee", "timer")},
        dict(held_options(solver)),
        {key: value for key, value in vars(solver).items() if key in ("name", "_manage_env")},
    )


@dataclass(frozen=True)
class _Recipe:
    kind: str | type
    config: dict[str, Any]
    options: dict[str, Any]
    attributes: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _make, (self.kind, self.config, self.options, self.attributes)


def _make(kind: str | type, config: dict[str, Any], options: dict[str, Any], attributes: dict[str, Any]) -> Any:
    import pyomo.environ as pyo

    from .interfaces import held_options

    solver = pyo.SolverFactory(kind) if isinstance(kind, str) else kind()
    for key, value in config.items():
        if key in solver.config:  # a wrapper declares a few more once it has solved
            solver.config[key] = value
    for key, value in options.items():
        held_options(solver)[key] = value
    vars(solver).update(attributes)
    return solver
