"""The page on which to try other prices, in a real browser, against the audit."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from account_markets import with_accounts
from conftest import quietly
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.views.units import Units


def control(page, name):
    return page.get_by_label(name, exact=True)


def figure(page, name):
    return float(control(page, name).get_attribute("data-value"))


def rows(page, part):
    return page.eval_on_selector_all(f"#{part} tr", "rows => rows.map(r => [...r.cells].map(c => c.textContent))")


def downloaded(page, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    download.value.save_as(folder / "prices.csv")
    return pm.read_menu(folder / "prices.csv")


def drawn_case(seed):
    """Even seeds have small whole numbers, which tie. Every third has mandatory usage, and every fifth a lottery.

    From 100 on, types are accounts, and contracts and rivals have fees and conditions.
    """
    rng, usage = np.random.default_rng(seed), "voluntary" if seed % 3 else "mandatory"

    def number(low, high, size=None):
        return (np.round(rng.uniform(low, high, size), 3) if seed % 2 else rng.integers(low, high, size) + 0.0).tolist()

    def fees():
        choices = (0.0, number(0, 6), 0.0 if usage == "mandatory" else None)
        return {f"q{q}": choices[rng.integers(3)] for q in range(3)}

    def odds():
        return rng.dirichlet([1] * 3) if seed % 2 else rng.multinomial(2, [1 / 3] * 3) / 2

    contracts = [pm.Contract(name, f"a{rng.integers(2)}", number(0, 4), fees()) for name in "ABC"]
    if seed % 5 == 0:
        contracts[0] = pm.Contract("A", None, 1, {}, [pm.Draw(0.25, "a0", fees()), pm.Draw(0.5, "a1", fees())])
    if seed >= 100:
        contracts[0] = replace(contracts[0], fee=number(1, 5), max_jobs=number(2, 30))
        contracts[1] = replace(contracts[1], fee=number(1, 5), included={"q1": number(1, 4)}, open_to=["g", "t4"])
        contracts[2] = replace(contracts[2], fee=number(1, 9), included={"q0": 1, "q2": number(1, 4)}, max_jobs=20)
    rules = "max_bill(6) max_upfront(3,a0) min_upfront(1) always_free(q0) min_gross_margin(0.3) capacity(a1,0.4)"
    market = pm.Market.from_arrays(
        number(1, 4, 5),
        number(0, 3, 2),
        [odds(), odds()],
        number(-1, 9, (5, 3)),
        rivals=[pm.Rival(name, number(1, 5), odds().tolist()) for name in "RS"[: seed % 4]],
        rules=[
            *rules.split(),
            "must_serve(t1)",
        ],
        objective=["fixed_cost(a0,1)", "customer_value(2)", "surplus_weight(0.5)"],
    )
    if seed >= 100:
        market = with_accounts(market, rng, seed % 2 == 0)
        market = market.replace(
            volumes=number(1, 30, 5),
            type_runs=rng.choice([0, 3, 40], (5, 2)),
            groups=[["g"], ["g"], [], [], []],
            rules=[*market.rules, "max_fee(3)"],
        )
        by_use = pm.Rival("R", number(1, 3), None, "a1", {"q1": 2}, number(1, 4), {"q1": 2}, 15, ["g", "t2"])
        market = market.replace(rivals=[by_use, *market.rivals[1:]])
    return market.replace(rules=[*market.rules, pm.rules.Keep(contracts[2])]), pm.Menu(contracts, usage), rng, number


def with_new_condition(page, offer, outcome, number, rng):
    """Types a fee, a cap on jobs or an allowance, and returns the contract or rival as it then is."""
    kind, name = rng.integers(2 if getattr(offer, "mixture", None) else 3), offer.name
    if kind == 0:
        control(page, f"fee of {name}").fill(str(fee := number(0, 20)))
        return replace(offer, fee=fee)
    if kind == 1:
        cap = None if rng.random() < 0.3 else number(1, 20)
        control(page, f"no cap on jobs of {name}").set_checked(cap is None)
        if cap:
            control(page, f"cap on jobs of {name}").fill(str(cap))
        return replace(offer, max_jobs=cap)
    control(page, f"allowance of {outcome} in {name}").fill(str(count := number(0, 8)))
    return replace(offer, included={**offer.included, outcome: count})


def choice(buyer):
    return buyer.contract or (f"the rival {buyer.rival}" if buyer.rival else "nothing")


@pytest.mark.parametrize("seed", [1, 2, 6, 15, 100, 111])  # whole and measured, of each kind in drawn_case
def test_every_change_gives_the_audits_figures(visit, tmp_path, seed):
    market, menu, rng, number = drawn_case(seed)
    page, start, contracts = visit(pm.explore(market, menu)), pm.evaluate(market, menu), {c.name: c for c in menu}
    for turn in range(12):
        name, price, q = rng.choice(list(contracts)), number(0, 6), f"q{rng.integers(3)}"
        contract, kind = contracts[name], rng.integers(4)
        if turn == 8:
            control(page, f"drop {name}").check()
            del contracts[name]
        elif seed >= 100 and turn % 4 == 1:
            market = market.replace(
                rivals=[with_new_condition(page, market.rivals[0], "q1", number, rng), *market.rivals[1:]]
            )
        elif seed >= 100 and turn % 4 != 0:
            contracts[name] = with_new_condition(page, contract, q, number, rng)
        elif kind == 0 and market.rivals:
            control(page, "price of R").fill(str(price))
            market = market.replace(rivals=[replace(market.rivals[0], price=price), *market.rivals[1:]])
        elif kind == 1 or contract.mixture:
            control(page, f"upfront price of {name}").fill(str(price))
            contracts[name] = replace(contract, upfront=price)
        else:
            bars = kind == 2 and menu.usage == "voluntary"
            if menu.usage == "voluntary":
                control(page, f"bar {q} in {name}").set_checked(bool(bars))
            if not bars:
                control(page, f"usage price of {q} in {name}").fill(str(price))
            contracts[name] = replace(contract, usage_prices={**contract.usage_prices, q: None if bars else price})

        truth = pm.evaluate(market, replace(menu, contracts=contracts.values()))
        assert figure(page, "exact profit") == approx(truth.profit, abs=1e-12)
        for line, (_, score) in enumerate(truth.term_values, 1):
            assert figure(page, f"exact term {line}") == approx(score, abs=1e-8)
        assert figure(page, "exact profit with terms") == approx(truth.objective_value, abs=1e-8)
        change = truth.objective_value - start.objective_value
        assert figure(page, "exact change from the starting prices") == approx(change, abs=1e-8)
        takes = {t: row[0] for row in rows(page, "takers") for t in row[1].split(", ") if t}
        assert takes == {buyer.type: choice(buyer) for buyer in truth.buyers}
        moves = {t: row[0] for row in rows(page, "switches") for t in row[1].split(", ") if t}
        pairs = ((a.type, choice(a), choice(b)) for a, b in zip(start.buyers, truth.buyers, strict=True))
        assert moves == {t: f"{before} → {after}" for t, before, after in pairs if before != after}
        broken = [text.partition(": ")[2] for text in page.locator("#broken li").all_text_contents()]
        assert broken == [Units.of(market).describe(each.rule) for each in truth.broken_rules]
    tested, noise = pm.stress(market, truth.menu, volume_error=0.2 * (seed >= 100)), 0.25 if seed >= 100 else 0.03
    assert figure(page, "expected profit") == approx(tested.expected_profit, abs=noise)
    assert figure(page, "expected profit with terms") == approx(tested.expected_objective, abs=noise)
    assert downloaded(page, tmp_path) == truth.menu


@pytest.mark.parametrize("name", ["upfront price of B", "usage price of q1 in A", "price of R"])
def test_the_curve_is_the_audit_at_each_price(visit, name):
    values, odds = np.random.default_rng(0).uniform(0, 12, (9, 2)), [[0.3, 0.7], [0.8, 0.2]]
    market = pm.Market.from_arrays(np.arange(1, 10), [0.5, 1], odds, values, rivals=[pm.Rival("R", 3.3, [0.5, 0.5])])
    market = market.replace(objective=["fixed_cost(a0,0.2)", "customer_value(2)", "surplus_weight(0.5)"])
    menu = pm.Menu([pm.Contract("A", "a0", 1.1, {"q1": 2.7}), pm.Contract("B", "a1", 3.1)])
    page = visit(pm.explore(market, menu))
    control(page, name).focus()
    assert page.locator("#in-hand").text_content().endswith(name)

    def audited(price):
        if name == "price of R":
            found = pm.evaluate(market.replace(rivals=[replace(market.rivals[0], price=price)]), menu)
            return found.objective_value, sum(found.shares.values())
        change = {"upfront": price} if "upfront" in name else {"usage_prices": {"q1": price}}
        found = pm.evaluate(market, pm.Menu(replace(c, **change) if c.name == name[-1] else c for c in menu))
        return found.objective_value, found.shares[name[-1]]

    for column, curve in enumerate(["curve of profit with terms", "curve of share"]):
        points = control(page, curve).locator(".exact").get_attribute("points")
        x, y = np.array([point.split(",") for point in points.split()], float).T
        prices = (x - x[0]) / np.ptp(x) * float(control(page, "the price in hand").get_attribute("max"))
        truth = np.array([audited(price)[column] for price in prices[::5]])
        assert np.corrcoef(truth, y[::5])[0, 1] == approx(-1, abs=1e-9)  # the same, but for the axis's scale


def test_the_curves_of_accounts_are_the_audit_at_each_level(visit):
    market = pm.random_market("accounts", 12, 2, 2).replace(objective=["surplus_weight(0.5)"])
    rival = pm.Rival("R", 0.21, like="a0", usage_prices={"q1": 0.93}, fee=7.7, included={"q1": 9})
    plan = pm.Contract(
        "A", "a1", 0.11, {"q1": 1.13}, fee=21.3, included={"q1": 17}, max_jobs=90, open_to=market.types[3:]
    )
    other = pm.Contract("B", "a0", 0.83)
    page = visit(pm.explore(market.replace(rivals=[rival]), pm.Menu([plan, other])))
    changes = {
        "fee of ": lambda x: {"fee": x},
        "usage price of q1 in ": lambda x: {"usage_prices": {"q1": x}},
        "allowance of q1 in ": lambda x: {"included": {"q1": x}},
        "upfront price of ": lambda x: {"upfront": x},
        "cap on jobs of ": lambda x: {"max_jobs": max(x, 1e-9)},
    }
    for name, label in [("A", label) for label in changes] + [("R", label) for label in list(changes)[:3]]:
        control(page, label + name).focus()
        points = control(page, "curve of profit with terms").locator(".exact").get_attribute("points")
        x, y = np.array([point.split(",") for point in points.split()], float).T[:, :: len(points.split()) // 20]
        top, right = (
            float(control(page, "the price in hand").get_attribute("max")),
            float(points.split()[-1].split(",")[0]),
        )
        truth = []
        for level in (x - x[0]) / (right - x[0]) * top:
            ours, theirs = (
                replace(each, **changes[label](level)) if each.name == name else each for each in (plan, rival)
            )
            truth.append(pm.evaluate(market.replace(rivals=[theirs]), pm.Menu([ours, other])).objective_value)
        assert np.corrcoef(truth, y)[0, 1] == approx(-1, abs=1e-9), label + name


def test_a_bad_fee_allowance_or_cap_is_named_and_a_new_one_is_downloaded(visit, tmp_path):
    market = pm.Market.from_arrays([1, 1], [1], [[1]], [[5], [3]], volumes=[10, 1000], outcomes=["fee"])
    menu = pm.Menu([pm.Contract("A", "a0", 0, {"fee": 2})])
    page = visit(pm.explore(market, menu, job_word="<b>query", period_word="month", currency="$"), 390)
    assert control(page, "exact profit").text_content() == "$1,010"
    control(page, "no cap on <b>queries of A").uncheck()
    for label, bad, fault in [
        ("fee of A", "-1", "needs a number, 0 or more"),
        ("allowance of fee in A", "1,250", "could mean two things"),
        ("cap on <b>queries of A", "0", "needs a number above 0"),
    ]:
        control(page, label).fill(bad)
        assert f"The {label} {fault}" in page.get_by_role("alert").text_content()
        assert page.get_by_role("button", name="Download").is_disabled()
        control(page, label).fill("7")
    assert downloaded(page, tmp_path)["A"] == replace(menu["A"], fee=7, included={"fee": 7}, max_jobs=7)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_expected_figures_follow_each_accounts_rough_odds_and_volume(visit):
    """The price is close to what the account would pay, so that either error alone moves the figure by a tenth."""
    market = pm.Market.from_arrays([1], [0], [[0.5, 0.5]], [[0, 1]], volumes=[100], type_runs=[[10]])
    page = visit(pm.explore(market, pm.Menu([pm.Contract("A", "a0", fee=1)]), volume_error=0.4))
    control(page, "fee of A").fill("35")
    tested = pm.stress(market, pm.Menu([pm.Contract("A", "a0", fee=35)]), volume_error=0.4)
    assert figure(page, "expected profit") == approx(tested.expected_profit, rel=0.015)


def test_many_accounts_are_a_sample_that_answers_for_all(visit):
    market = pm.random_market("accounts", 6000, 2, 20).replace(weights=np.ones(6000))
    plans = [pm.Contract("A", "a0", 0.5), pm.Contract("B", "a1", 0.6, fee=20)]
    page = visit(html := pm.explore(market, pm.Menu(plans)))
    assert len(html) < 3e6 and page.get_by_text("of the 6,000 accounts").is_visible()
    control(page, "fee of B").fill("40")
    truth = pm.evaluate(market, pm.Menu([plans[0], replace(plans[1], fee=40)]))
    assert figure(page, "exact profit") == approx(truth.profit, rel=0.03)


def test_by_keyboard_and_back_to_the_start(visit, automl):
    measured, today = automl.replace(runs=[30] * 4), pm.Menu([pm.Contract("Basic", "quick", 29)])
    published = pm.publish(measured, pm.solve(measured), step=1, value_error=0.1)
    page = visit(pm.explore(measured, published, current=today, buyers=4000, currency="$"), 390)
    first, *others = published.menu
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    cheaper = pm.Menu([replace(first, upfront=first.upfront - 1), *others])
    profit = pm.evaluate(measured, cheaper).profit
    assert control(page, "exact profit").text_content() == f"${profit:.2f}"
    assert control(page, "exact total").text_content() == f"${4000 * profit:,.0f}"
    expected = pm.stress(measured, cheaper, value_error=0.1).expected_profit
    assert figure(page, "expected profit") == approx(expected, rel=0.005)
    gain = figure(page, "expected profit") - pm.stress(measured, today, value_error=0.1).expected_profit
    assert figure(page, "expected change from today's prices") == approx(gain)
    control(page, f"upfront price of {first.name}").fill("-5")
    assert "needs a number" in page.get_by_role("alert").text_content()
    control(page, f"upfront price of {first.name}").fill("5")
    control(page, "the price in hand").press("End")
    assert figure(page, "exact profit") != approx(profit)
    page.get_by_role("button", name="Reset").press("Enter")
    assert [figure(page, "exact profit"), figure(page, "expected profit")] == approx(
        [published.profit, published.expected_profit]
    )
    assert control(page, f"upfront price of {first.name}").input_value() == f"{first.upfront:g}"
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_users_term_is_held_at_its_starting_value(visit):
    @dataclass(frozen=True)
    class Commission(pm.Term):
        def score(self, evaluation):
            return -0.25 * evaluation.revenue

    page = visit(
        pm.explore(
            pm.Market.from_arrays([1], [0], [[1]], [[5000]], objective=[Commission()]),
            pm.Menu([pm.Contract("A", "a0", 100)]),
        )
    )
    assert [figure(page, f"{column} profit with terms") for column in ("exact", "expected")] == approx([75, 75])
    assert page.get_by_text("holds it at its starting value").is_visible()


def test_the_reports_simulator_starts_at_its_one_gain(visit, automl):
    market = automl.replace(objective=["customer_value(20)"], rivals=[pm.Rival("R", 100 / 3, [0.2] * 5)])
    today = pm.Menu([pm.Contract("Basic", "quick", 29)])
    published = pm.publish(market, pm.solve(market).menu, step=1, value_error=0.05)
    page = visit(pm.report(market, result=published, current=today))
    gain = published.stress.expected_objective - pm.stress(market, today).expected_objective
    assert page.get_by_text(f"expect {gain:.2f} more").is_visible()
    assert page.locator("output[id$=-today]").all_text_contents() == [f"+{gain:.2f}"]
    assert control(page, "price of R").input_value() == "33.33"


def test_todays_prices_face_a_rival_that_moves(visit, automl):
    market = automl.replace(rivals=[pm.Rival("R", 300, [0, 0, 0, 0.3, 0.7])])
    today = pm.Menu([pm.Contract("Pro", "exhaustive", 200)])
    page = visit(pm.explore(market, today, current=today))
    control(page, "price of R").fill("30")
    assert figure(page, "exact change from the starting prices") < -10
    assert figure(page, "expected change from today's prices") == 0


def test_the_rows_of_an_edited_model_are_unchecked_once_published_too(automl):
    model = pm.build(automl)
    model.cap = pyo.Constraint(expr=model.revenue <= 50)
    with quietly():
        assert "The condition cap, which was added" in pm.explore(automl, pm.publish(automl, pm.solve(model), step=1))


def test_names_stay_text(visit, tmp_path):
    names = ["</script><img src=x>", '=1+"2"', "action", "<!--'"]
    market = pm.Market.from_arrays(
        [1], [0], [[0.25] * 4], [[8] * 4], types=names[:1], actions=names[1:2], outcomes=names
    )
    menu = pm.Menu(
        [pm.Contract(name, names[1], 1, dict.fromkeys(names, 2.125)) for name in names[:2]], commitment=False
    )
    page = visit(pm.explore(market, menu, title=names[0]))
    assert rows(page, "takers")[0][:2] == [names[0]] * 2
    assert page.title() == names[0] and not page.locator("img").count()
    assert downloaded(page, tmp_path) == menu


def test_what_the_page_cannot_check_is_named(visit, automl):
    @dataclass(frozen=True)
    class NoCap(pm.rules.MaxUpfront):
        def excess(self, evaluation):
            return 0

    page = visit(pm.explore(automl.replace(rules=[NoCap(1)]), pm.solve(automl)))
    assert page.get_by_text("Unchecked on this page: No contract costs more than 1 upfront").is_visible()
    assert not page.locator("#broken li").count()


def test_a_large_survey_is_a_sample_that_keeps_a_named_type(visit):
    rng = np.random.default_rng(0)
    values = np.vstack([[[0.1, 0.1]], rng.lognormal(3, 0.5, (30_000, 2))])
    market = pm.Market.from_arrays(np.ones(30_001), [2], [[0.5, 0.5]], values, rules=["must_serve(t0)"])
    menu = pm.Menu([pm.Contract("A", "a0", 17)])
    page = visit(pm.explore(market, menu))
    assert page.get_by_text("of the 30,001 types").is_visible()
    assert figure(page, "exact profit") == approx(pm.evaluate(market, menu).profit, rel=0.002)
    assert "The type t0 buys from us" in control(page, "broken rules").text_content()


def test_in_a_notebooks_frame_and_from_the_command(visit, cli, automl):
    pm.save(result := pm.solve(automl), "result.json")
    frame = visit(pm.explore(automl, result)._repr_html_()).frame_locator("iframe")
    assert figure(frame, "exact profit") == approx(result.printed.profit)
    assert "holds buyers' values" in cli("explore", "automl.json", "result.json", "-o", "mine.html").err
    assert figure(visit(Path("mine.html").read_text(encoding="utf-8")), "exact profit") == approx(result.profit)
