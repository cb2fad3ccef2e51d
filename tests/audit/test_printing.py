"""Prices as people read them, typed back in, earn the profit shown beside them."""

import csv
import re

import matplotlib.pyplot as plt
import openpyxl
import pyomo.environ as pyo
import pytest

import pyomo_menus as pm

FORMULATIONS = ["two-part", "two-part(max_contracts=2)", "usage-only", "big-m", "hidden-action", "mandatory", "lottery"]
MARKETS = {
    "automl": pm.example("automl"),
    "llm-coding": pm.example("llm-coding"),
    "A.6": pm.known_market("A.6"),
    "cabral": pm.known_market("cabral"),
    **{family: pm.random_market(family, 4, 3, 4, 7) for family in ("training", "uniform", "niche")},
}


def number(text):
    text = str(text).replace(",", "")
    return None if text == "barred" else float(text[:-1]) / 100 if text.endswith("%") else float(text)


def typed_back(header, rows, like):
    """A menu from a table's text."""
    contracts = {}
    for row in rows:
        cells = dict(zip(header, row, strict=True))
        name, action, upfront = (cells.pop(key) for key in ("contract", "action", "upfront"))
        odds = number(cells.pop("probability", 1))
        draw = pm.Draw(odds, action, {outcome: number(cell) for outcome, cell in cells.items()})
        contracts.setdefault((name, number(upfront)), []).append(draw)
    made = [
        pm.Contract(name, draws[0].action, upfront, draws[0].usage_prices)
        if draws[0].probability == 1
        else pm.Contract(name, None, upfront, mixture=draws)
        for (name, upfront), draws in contracts.items()
    ]
    return pm.Menu(made, like.usage, like.commitment)


def on_screen(thing, capsys):
    """The menu's header and rows, and the totals."""
    pm.show(thing)
    tables = [
        [re.split(r" {2,}", line.strip()) for line in block.splitlines()]
        for block in capsys.readouterr().out.strip().split("\n\n")
    ]
    return tables[0][1], tables[0][3:], dict(zip(tables[-1][1], tables[-1][-1], strict=False))


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("name", MARKETS)
def test_the_menu_on_screen_earns_the_profit_shown(name, formulation, capsys):
    market = MARKETS[name]
    result = pm.solve(market, formulation)
    for thing in (result, result.evaluation, pm.Result.from_dict(result.to_dict())):
        header, rows, totals = on_screen(thing, capsys)
        replay = pm.evaluate(market, typed_back(header, rows, result.menu))
        assert replay.profit >= 0.999 * max(number(totals["profit"]), result.profit)
        assert not replay.shirking


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e6, 1e14])
def test_the_menu_on_screen_keeps_its_buyers_in_any_currency(automl, unit, capsys):
    market = automl.replace(values=automl.values * unit, costs=automl.costs * unit)
    header, rows, totals = on_screen(result := pm.solve(market), capsys)
    replay = pm.evaluate(market, typed_back(header, rows, result.menu))
    assert (replay.choices, replay.profit >= 0.999 * number(totals["profit"])) == (result.choices, True)


def test_the_readmes_menu_is_in_cents_and_json_stays_exact(automl):
    result = pm.solve(automl)
    assert [contract.upfront for contract in result.printed.menu] == [30.23, 35.89, 202.23]
    assert result.to_dict()["menu"]["contracts"][0]["upfront"] == pytest.approx(30.23333333333, abs=1e-10)


@pytest.mark.parametrize("formulation", ["two-part(max_contracts=2)", "usage-only", "lottery"])
def test_the_menu_in_a_spreadsheet_earns_the_profit_shown(automl, tmp_path, formulation):
    result = pm.solve(automl, formulation)
    for suffix in ("csv", "xlsx"):
        pm.save(result, tmp_path / f"result.{suffix}")
    header, *rows = openpyxl.load_workbook(tmp_path / "result.xlsx")["menu"].iter_rows()

    def displayed(cell):
        decimals = cell.number_format.partition(".")[2]
        return round(cell.value, decimals.count("0") + 2 * ("%" in decimals)) if decimals else cell.value

    menu = typed_back([cell.value for cell in header], [map(displayed, row) for row in rows], result.menu)
    assert pm.evaluate(automl, menu).profit >= 0.999 * result.profit
    with (tmp_path / "result.csv").open() as file:
        assert {float(row["upfront"]) for row in csv.DictReader(file) if row["upfront"]} == {c.upfront for c in menu}


def test_pictures_the_notebook_and_the_report(automl):
    result = pm.solve(automl)
    labels = [label.get_text() for plot in (pm.plot_menu, pm.plot_envy) for label in plot(result).get_yticklabels()]
    plt.close("all")
    for text in (" ".join(labels[:3]), " ".join(labels[3:]), result._repr_html_(), pm.report(automl)):
        assert ("35.89" in text, "35.90" in text) == (True, False)


def test_a_users_floor_is_not_shaved(automl):
    model = pm.build(automl, "upfront-only")
    model.floor = pyo.Constraint(model.types, rule=lambda m, t: m.upfront[t] >= 40 * sum(m.assign[t, :]))
    assert min(contract.upfront for contract in pm.solve(model).printed.menu) >= 40


def test_a_published_margin_survives_printing(automl):
    published = pm.publish(automl, pm.solve(automl), margin=0.05)
    assert min(buyer.lead for buyer in published.printed.buyers) >= 0.99 * 0.05
