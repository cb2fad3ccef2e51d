"""`publish` and `best_prices` with accounts, fees and conditions, against every price list on a grid."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from account_markets import KNOWN, small_market
from conftest import quietly
from pytest import approx
from scipy import stats

import pyomo_menus as pm
from formulations import Repricing
from pyomo_menus import rules, terms
from pyomo_menus.studies import tuning


def case(seed):
    """A market of four accounts, of which two differ only in their group, and a price list for it."""
    rng, market = np.random.default_rng([seed, 1]), small_market(seed)
    market = market.of_types([0, 1, 2, 0], types=["t0", "t1", "t2", "t3"], groups=[["g"], ["g"], [], []])
    step = float(np.ceil(market.job_values.max() / 5))
    fee_step, jobs = float(np.ceil(market.largest_value / 6)), float(np.median(market.jobs))

    def some(options, chance):
        return [each for each in options if rng.random() < chance]

    def contract(name):
        prices = {"upfront": step, "fee": fee_step, "usage_prices": {"q1": step * int(rng.integers(1, 3))}}
        chosen = [key for key in prices if key != rng.choice(list(prices))][:2] or ["fee"]
        conditions = some([("included", {"q1": jobs / 2}), ("max_jobs", jobs), ("open_to", ["g"])], 0.35)
        made = pm.Contract(name, rng.choice(market.actions), **{key: prices[key] for key in chosen}, **dict(conditions))
        is_barred = usage == "voluntary" and rng.random() < 0.2
        return replace(made, usage_prices={**made.usage_prices, "q0": None}) if is_barred else made

    usage = "mandatory" if rng.random() < 0.25 else "voluntary"
    menu = pm.Menu([contract("A"), contract("B")], usage, bool(rng.random() < 0.75))
    limits = [rules.MaxFee(2 * fee_step), rules.MaxUpfront(step), rules.MinUpfront(step, "a0"), rules.MaxBill(2 * step)]
    limits += [rules.AlwaysFree(rng.choice(market.outcomes)), rules.MinGrossMargin(0.6), rules.Capacity("a1", 0.5)]
    limits += [rules.MustServe("t1"), rules.Keep(pm.Contract("Old", "a0", fee=1.5 * fee_step, max_jobs=jobs))]
    added = [terms.CustomerValue(fee_step), terms.SurplusWeight(0.4), terms.FixedCost("a0", fee_step / 3)]
    rivals = [pm.Rival("r", like="a1", usage_prices={"q1": 2.0 * step}, fee=fee_step)]
    market = market.replace(rules=some(limits, 0.17), objective=some(added, 0.2), rivals=some(rivals, 0.3))
    return market, menu, step, fee_step


def variants(market, contract, usage, step, fee_step):
    """The contract at every price on the grid, of the kinds that it has, at which the same types would use q1."""
    upfronts = step * np.arange(6 if contract.upfront else 1)
    fees = fee_step * np.arange(7 if contract.fee else 1)
    by_use = [{}]
    if price := contract.usage_prices.get("q1"):
        values = market.values[market.may_take(contract), 1] if usage == "voluntary" else np.zeros(0)
        is_same = [x for x in step * np.arange(9) if ((values >= x) == (values >= price))[values > 0].all()]
        by_use = [{"q1": x} for x in is_same if usage == "mandatory" or x <= max(price, values.max())]
    for upfront, fee, prices in itertools.product(upfronts, fees, by_use):
        yield replace(contract, upfront=upfront, fee=fee, usage_prices={**contract.usage_prices, **prices})


def best_on_the_grid(market, menu, step, fee_step):
    """The price lists are ranked by arrays from one audit of each contract, and then audited whole in that order."""
    bare, columns = market.bare(), []
    by_price = bare.replace(rules=[rule for rule in market.limits if not rule.about_choices])
    for contract in menu:
        offers = variants(market, contract, menu.usage, step, fee_step)
        offers = [None, *(c for c in offers if pm.evaluate(by_price, pm.Menu([c])).is_feasible)]
        alone = [pm.evaluate(bare, pm.Menu([*market.kept, *filter(None, [c])], menu.usage)).buyers for c in offers]
        columns.append((offers, np.array([[(b.surplus, b.profit) for b in buyers] for buyers in alone])))
    (firsts, a), (seconds, b) = columns
    a, b = a[:, None], b[None]
    lead = a[..., 0] - b[..., 0]
    profit = np.where(lead > 1e-6, a[..., 1], np.where(lead < -1e-6, b[..., 1], np.maximum(a[..., 1], b[..., 1])))
    weight = sum(getattr(term, "share", 0) for term in market.objective)
    most = (profit + weight * np.maximum(a[..., 0], b[..., 0])) @ market.weights
    most += sum(term.amount for term in market.objective if isinstance(term, terms.CustomerValue))
    best = -np.inf
    for place in np.argsort(-most, axis=None):
        i, j = np.unravel_index(place, most.shape)
        if most[i, j] <= best + 1e-9:
            break
        for pair in itertools.permutations(filter(None, [firsts[i], seconds[j]])):
            trial = pm.evaluate(market, replace(menu, contracts=[*market.kept, *pair]))
            best = max(best, trial.objective_value) if trial.is_feasible else best
    return best


def check_against_the_grid(seed):
    market, menu, step, fee_step = case(seed)
    best = best_on_the_grid(market, menu, step, fee_step)
    limits = {(c.name, kind): 0 for c in menu for kind in ("upfront", "fee") if not getattr(c, kind)}
    with quietly():
        modelled = pm.solve(market, Repricing(menu, step, fee_step=fee_step, limits=limits), gap=0)
    if modelled.status == "infeasible":
        assert best == -np.inf
        return
    is_past_the_grid = any((c.usage_prices.get("q1") or 0) > 8 * step for c in modelled.menu)
    assert modelled.status == "optimal"
    assert modelled.objective_value == approx(best, abs=1e-6) or (is_past_the_grid and modelled.objective_value > best)
    with quietly():
        published = pm.publish(market, menu, step=step, fee_step=fee_step, gap=0)
    replayed = pm.evaluate(market, published.menu)
    assert replayed.is_feasible and replayed.objective_value == approx(published.objective_value)
    assert published.objective_value >= best - 1e-6
    assert_keeps_its_form(menu, replayed.new_contracts, step, fee_step)


def assert_keeps_its_form(menu, contracts, step, fee_step):
    for new in contracts:
        old = menu[new.name]
        assert replace(new, upfront=old.upfront, fee=old.fee, usage_prices=old.usage_prices) == old
        assert (old.fee or not new.fee) and (old.upfront or not new.upfront)
        steps = np.array(
            [new.fee / fee_step, new.upfront / step, *((x or 0) / step for x in new.usage_prices.values())]
        )
        assert steps == approx(steps.round(), abs=1e-6)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6, 8, 9, 11, 16, 19, 44])
def test_against_every_price_list(seed):
    check_against_the_grid(seed)


def check_margins(seed):
    market, menu, step, fee_step = case(seed)
    market, margin = market.bare(), fee_step / 4
    menu = replace(menu, commitment=True)
    with quietly():
        published = pm.publish(market, menu, step=step / 10, fee_step=fee_step / 10, margin=margin)
    new = {contract.name for contract in published.result.evaluation.new_contracts}
    for buyer in pm.evaluate(market, published.menu).buyers:
        assert buyer.contract not in new or buyer.lead >= margin - 1e-6
    assert published.worst_case_profit == approx(published.profit) or market.kept
    return published.profit


def test_a_margin_is_money_for_a_period():
    market = pm.Market.from_arrays([1, 1], [0], [[1]], [[2], [0]], volumes=[100, 10])
    prices = {"step": 0.01, "fee_step": 1, "margin": 5}
    by_fee, by_job, by_use = (
        pm.publish(market, pm.Menu([pm.Contract("A", "a0", **kind)]), **prices).menu["A"]
        for kind in ({"fee": 1}, {"upfront": 1}, {"usage_prices": {"q0": 1}})
    )
    assert (by_fee.fee, by_fee.upfront, by_job.fee, by_job.upfront) == (195, 0, 0, 1.95)
    assert (by_use.fee, by_use.upfront, by_use.usage_prices["q0"]) == (5, 0, 1.9)
    assert sum(map(check_margins, range(4))) > 0


def test_an_account_with_no_jobs_needs_no_margin():
    market = pm.Market.from_arrays([1, 1], [0], [[1]], [[2], [2]], volumes=[100, 0])
    assert pm.publish(market, pm.Menu([pm.Contract("A", "a0", 1)]), margin=5).profit == approx(195 / 2)


@pytest.mark.parametrize(("charges", "profit"), [(None, 65), ("upfront", 55), ("fee", 50)])
def test_best_prices_choose_fees_and_upfront_prices(charges, profit):
    menu = pm.Menu([pm.Contract("A", "a0", 1, fee=1), pm.Contract("B", "a0", 2)])
    result = pm.best_prices(KNOWN["two volumes"][0], menu, charges=charges, gap=0)
    assert (result.profit, result.options.get("charges")) == (approx(profit), charges)


def test_a_kind_of_price_that_is_not_allowed_is_refused():
    market, menu = KNOWN["two volumes"][0], pm.Menu([pm.Contract("A", "a0", 0, {"q0": 1}, fee=5)])
    with pytest.raises(pm.InputError, match="Add usage to charges"):
        pm.best_prices(market, menu, charges="fee")
    with pytest.raises(pm.InputError, match="contract A has a fee"):
        pm.publish(market, menu, charges="upfront+usage")
    with pytest.raises(pm.InputError, match="fee_step"):
        pm.publish(market, menu, fee_step=0)


@pytest.mark.parametrize("value_error", [None, 0.01])
def test_a_fee_is_repriced_where_types_have_no_volumes(monkeypatch, value_error):
    monkeypatch.setattr(tuning, "DRAWS", 2000)
    market = pm.Market.from_arrays([1, 1], [1], [[1]], [[10.5], [2.5]], rules=["max_fee(8)"])
    published = pm.publish(market, pm.Menu([pm.Contract("A", "a0", fee=2)]), step=1, value_error=value_error)
    assert (published.menu["A"].fee, published.menu["A"].upfront) == (8, 0)


def tiers(count):
    market = pm.random_market("accounts", count, 3, 2, 1)
    market = market.replace(groups=[["small"] * bool(volume < 60) for volume in market.volumes])
    return market, pm.Menu(
        [
            pm.Contract("Starter", "a0", 0, {"q1": 1.2}, open_to=["small"]),
            pm.Contract("Team", "a1", 0, {"q1": 0.99}, fee=49, included={"q1": 30}),
            pm.Contract("Scale", "a2", 0.5, fee=199, max_jobs=500),
        ]
    )


@pytest.mark.parametrize("limits", [[], ["max_fee(60)", "capacity(a2, 0.3)"]])
@pytest.mark.parametrize(("count", "usage"), [(300, "voluntary"), (300, "mandatory"), (10_000, "voluntary")])
def test_many_accounts_get_prices_that_no_one_change_improves(count, usage, limits):
    market, menu = tiers(count)
    market, menu = market.replace(rules=limits), replace(menu, usage=usage)
    published = pm.publish(market, menu, step=0.01, fee_step=5, time_limit=None)
    replayed = pm.evaluate(market, published.menu)
    assert replayed.is_feasible and published.profit == approx(replayed.profit)
    assert published.profit > 1.05 * published.original_profit
    assert_keeps_its_form(menu, replayed.new_contracts, 0.01, 5)
    for contract, change in itertools.product(published.menu if not limits else (), (-20, -5, 5, 20)):
        if contract.fee and contract.fee + change > 0:
            trial = [replace(c, fee=c.fee + change * (c == contract)) for c in published.menu]
            assert pm.evaluate(market, replace(menu, contracts=trial)).profit <= 1.001 * published.profit


def test_prices_for_wrong_volumes_earn_more_when_volumes_are_wrong(monkeypatch, cli):
    monkeypatch.setattr(tuning, "DRAWS", 5000)
    market = pm.Market.from_arrays([1], [0], [[1]], [[2]], volumes=[100])
    pm.save(market, "m.json")
    pm.save(pm.Menu([pm.Contract("A", "a0", fee=200)]), "p.json")
    written = cli("publish", "m.json", "p.json", "--volume-error", "0.3", "--fee-step", "10", "--json").json
    fees = np.arange(10, 400, 10)
    expected = fees * stats.norm.cdf(np.log(200 / fees) / 0.3 - 0.15)
    (contract,), figures = written["menu"]["contracts"], written["published"]
    assert contract["fee"] == approx(fees[expected.argmax()], abs=10) and not contract["upfront"]
    assert figures["expected_profit"] == approx(expected.max(), rel=0.01)
    assert (figures["fee_step"], figures["volume_error"]) == (10, 0.3)
    solved = cli("solve", "m.json", "--charges", "fee", "--fee-step", "30", "--json").json
    assert solved["menu"]["contracts"][0]["fee"] == 180
    assert "volumes by 30%" in cli("stress", "m.json", "p.json", "--volume-error", "0.3", "--draws", "100").out


@pytest.mark.parametrize("count", [300, 10_000])
def test_many_accounts_are_priced_for_errors(monkeypatch, count):
    monkeypatch.setattr(tuning, "DRAWS", 6000)
    (market, menu), errors = tiers(count), {"value_error": 0.1, "volume_error": 0.3}
    published = pm.publish(market, menu, step=0.01, fee_step=5, time_limit=None, **errors)
    assert_keeps_its_form(menu, published.menu, 0.01, 5)
    assert published.expected_profit > 1.1 * published.original_profit


def check_printing(seed):
    result = pm.solve(market := small_market(seed), usage="mandatory" if seed % 3 == 0 else "voluntary")
    printed = result.evaluation.as_printed()
    replayed = pm.evaluate(market, printed.menu)
    assert printed.choices == result.choices and replayed.profit == approx(result.profit, rel=1e-3, abs=1e-9)
    assert [c.fee for c in printed.menu] == approx([c.fee for c in result.menu], abs=2e-3 * market.largest_value)
    prices = np.array([x or 0 for c in printed.menu for x in (c.fee, c.upfront, *c.usage_prices.values())])
    assert prices == approx(prices.round(7), abs=1e-11, rel=0)


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_printed_prices_keep_fees_and_choices(seed):
    check_printing(seed)


def test_what_a_cap_on_fees_costs():
    market = KNOWN["two volumes"][0].replace(rules=["max_fee(30)"])
    (row,) = pm.solve(market, charges="fee").rule_costs().rows
    assert (row.profit_without, row.cost) == approx((50, 20))


def test_a_small_margin_costs_many_accounts_little():
    market, menu = tiers(100)
    without, published = (pm.publish(market, menu, step=0.01, fee_step=5, margin=x, time_limit=None) for x in (0, 0.1))
    assert min(buyer.lead for buyer in published.result.buyers) >= 0.1 - 1e-9
    assert published.worst_case_profit == approx(published.profit) and published.profit > 0.95 * without.profit


def test_a_gain_is_not_shown_as_given_up():
    published = pm.publish(KNOWN["two volumes"][0], pm.Menu([pm.Contract("A", "a0", fee=20)]), step=1)
    totals = dict(zip(published.summary().header, published.summary().rows[0], strict=True))
    assert totals["gained"] == approx(30) == -published.profit_given_up and "given up" not in totals


def test_a_smaller_step_is_not_advised_where_a_rule_needs_another_kind_of_price():
    market = KNOWN["two volumes"][0].replace(rules=[rules.MinUpfront(0.1)])
    with pytest.warns(pm.MenuWarning, match=r"it breaks min_upfront\(amount=0.1\).*Solve the market under its rules"):
        assert not pm.publish(market, pm.Menu([pm.Contract("A", "a0", fee=20)]), step=0.01).menu
