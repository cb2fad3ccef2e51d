"""Draw the README's picture: python -m manual.picture"""

from pathlib import Path

from matplotlib.figure import Figure

import pyomo_menus as pm


def picture() -> Figure:
    schemes = {
        "two-part(max_contracts=2)": "this menu",
        "usage-only": "usage prices only",
        "upfront-only": "flat prices",
    }
    comparison = pm.compare(pm.example("recruiting"), list(schemes))
    figure = Figure(figsize=(10, 2.5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[5, 4])
    pm.plot_menu(comparison.best, left)
    pm.plot_comparison(comparison, right).set_yticklabels(schemes.values())
    return figure


if __name__ == "__main__":
    picture().savefig(Path(__file__).parents[1] / "docs" / "recruiting.png", dpi=110, metadata={"Software": None})
