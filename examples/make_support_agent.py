"""Writes a ticket log, a table of accounts and today's price list for an AI support agent. All are assumptions.

python examples/make_support_agent.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

# By model: the cost of a typical ticket, and the log-odds that it is resolved.
MODELS = {"small": (0.04, -0.3), "medium": (0.12, 0.4), "large": (0.40, 1.0)}
TODAY = """\
plan,action,fee,resolved,included: resolved,max jobs,open to
Starter,small,49,0,,150,self-serve
Team,medium,149,0.95,150,,
Scale,large,2999,0,,,
"""


def main(folder: Path, count: int = 240) -> None:
    rng, names = np.random.default_rng(0), [f"account {k + 1:03}" for k in range(count)]
    tickets = np.ceil(rng.lognormal(6, 1.1, count)).astype(int)  # in a month
    difficulty = rng.normal(0, 0.9, count)  # hard tickets are resolved less often, and take more tokens
    # A resolution saves a person's time, which is worth more for hard tickets, and less to a large support desk.
    saving = rng.lognormal(0.7, 0.35, count) * np.exp(0.2 * difficulty) * (tickets / 400) ** -0.15
    groups = np.where(tickets < 1000, "self-serve", "enterprise")
    accounts = {"account": names, "tickets": tickets, "groups": groups, "escalated": 0, "resolved": saving.round(2)}

    owner = np.repeat(np.arange(count), np.clip(tickets // 4, 5, 500))  # a week's trial of all three models
    model = rng.integers(len(MODELS), size=len(owner))
    cost, ease = np.array(list(MODELS.values()))[model].T
    is_resolved = rng.random(len(owner)) < 1 / (1 + np.exp(difficulty[owner] - ease))
    log = {
        "account": np.array(names)[owner],
        "model": np.array(list(MODELS))[model],
        "outcome": np.where(is_resolved, "resolved", "escalated"),
        "cost": (cost * rng.lognormal(0.3 * difficulty[owner], 0.4)).round(4),
    }

    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(accounts).to_csv(folder / "accounts.csv", index=False)
    pd.DataFrame(log).to_csv(folder / "tickets.csv", index=False)
    (folder / "today.csv").write_text(TODAY, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "support"))
