"""What must hold of every solve, tried on small random markets and schemes, with accounts, rules, rivals and terms.

python tests/properties.py --markets 10000                 # the long run on HiGHS
python tests/properties.py --markets 300 --solver cbc      # and on another solver
"""

import argparse
import sys
import tempfile
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import highspy
import numpy as np
import pyomo.environ as pyo
from account_markets import with_accounts
from rule_oracle import profit_of, profits, terms_of

import pyomo_menus as pm
from pyomo_menus import rules, terms
from pyomo_menus.methods import account_bound, problem
from pyomo_menus.methods.exact import split_steps, steps as exact
from pyomo_menus.methods.flat import boxes

# The option that each formulation fixes, if any.
FIXED = {
    "two-part": {},
    "big-m": {},
    "big-m-textbook": {},
    "upfront-only": {"charges": "upfront"},
    "usage-only": {"charges": "usage"},
    "mandatory": {"usage": "mandatory"},
    "hidden-action": {"commitment": False},
}
USUAL = ("two-part", "upfront-only", "usage-only")  # drawn twice as often
MENUS_TRIED = 3000


@dataclass(frozen=True)
class Case:
    market: pm.Market
    formulation: str
    options: dict
    accelerate: bool
    solver: str

    @property
    def scheme(self):
        charges = "upfront+usage" if self.market.volumes is None else "fee+upfront+usage"
        widest = {"max_contracts": None, "charges": charges, "usage": "voluntary", "commitment": True}
        return widest | self.options | FIXED.get(self.formulation, {})

    @property
    def slack(self):
        """Where a tie must be made strict, the best profit is a supremum, which a menu misses by a little."""
        return 2e-5 * self.market.full_values.max() + 1e-9

    def solve(self, **changes):
        case = replace(self, **changes)
        keywords = {"solver": case.solver, "accelerate": case.accelerate, "gap": 0, "time_limit": 60}
        result = pm.solve(case.market, case.formulation, **keywords, **case.options)
        assert result.status in ("optimal", "infeasible"), f"unproved: {result}"
        if result.has_menu:
            assert result.choices == pm.evaluate(case.market, result.menu).choices
            assert_keeps(case.scheme, result.menu, case.market)
            assert -1e-9 * case.market.full_values.max() <= result.bound - result.objective_value <= case.slack
        else:
            assert result.conflicts
        return result


def assert_keeps(scheme, menu, market):
    new = [contract for contract in menu if contract not in market.kept]
    assert len(menu) <= (scheme["max_contracts"] or np.inf)
    assert (menu.usage, menu.commitment) == (scheme["usage"], scheme["commitment"])
    assert "upfront" in scheme["charges"] or not any(contract.upfront for contract in new)
    assert "fee" in scheme["charges"] or not any(contract.fee for contract in new)
    assert "usage" in scheme["charges"] or all(x == 0 for contract in new for x in contract.usage_prices.values())


def best(result):
    return result.bound if result.has_menu else -np.inf


def assert_same(one, other, slack):
    assert one == other or abs(one - other) <= slack, f"{one} is not {other}"


def whole_market(rng, types, actions, outcomes):
    """Few and small numbers, so that ties and identical types are common."""
    odds = np.array([rng.multinomial(rng.choice([1, 2, 4]), np.ones(outcomes) / outcomes) for _ in range(actions)])
    values = rng.integers(-1, 5, (types, outcomes)) * rng.choice([2, 4])
    values[0, odds[0].argmax()] = 8
    weights, costs = rng.integers(1, 4, types), rng.integers(0, 4, actions) * (rng.random() < 0.7)
    return pm.Market.from_arrays(weights, costs, odds / odds.sum(axis=1, keepdims=True), values)


def measured_market(rng, types, actions, outcomes):
    """Numbers whose sums do not cancel."""
    return pm.random_market(rng.choice(["training", "uniform", "niche"]), types, actions, outcomes, rng.integers(10**6))


def random_rule(rng, market, amount, kind):
    action, maybe = rng.choice(market.actions), lambda value: value if rng.random() < 0.3 else None
    usage = {q: rng.choice([None, amount()]) for q in market.outcomes if rng.random() < 0.3}
    return [
        lambda: rules.MaxUpfront(amount(), maybe(action)),
        lambda: rules.MinUpfront(amount(), maybe(action)),
        lambda: rules.MaxBill(amount(), maybe(action)),
        lambda: rules.AlwaysFree(rng.choice(market.outcomes)),
        lambda: rules.MinGrossMargin(rng.choice([0, 0.25, 0.5, 0.75, 1])),
        lambda: rules.Capacity(action, rng.choice([0, 0.25, 0.4, 0.5, market.weights[0]])),
        lambda: rules.MustServe(rng.choice(market.types)),
        lambda: rules.Keep(pm.Contract(f"old {rng.integers(10**6)}", action, amount(), usage)),
    ][kind]()


def random_options(seed, formulation):
    """A third of the cases have none."""
    rng = np.random.default_rng([seed, 1])
    drawn = {"max_contracts": int(rng.integers(1, 3)), "charges": str(rng.choice(["upfront", "usage"]))}
    drawn |= {"usage": "mandatory", "commitment": False}
    return {key: value for key, value in drawn.items() if rng.random() < 0.25 and key not in FIXED[formulation]}


def draw(seed, solver="highs", with_options=True):
    rng, is_whole = np.random.default_rng(seed), seed % 2 == 0
    formulation = rng.choice([*FIXED, *USUAL])
    types = rng.integers(2, 4 if formulation == "big-m-textbook" else 6)
    is_crowded = seed % 40 == 6 and formulation != "big-m-textbook"  # more types, and a capacity on two actions
    types = 6 + types % 2 if is_crowded else types
    market = (whole_market if is_whole else measured_market)(rng, types, rng.integers(1, 4), rng.integers(2, 4))

    def amount():
        drawn = rng.uniform(0, market.full_values.max())
        return float(round(drawn, 0 if is_whole else 2) if rng.random() < 0.7 else rng.choice(market.full_values.flat))

    kinds = rng.choice([*range(8), 5, 6], rng.integers(1, 4))
    chosen = [random_rule(rng, market, amount, kind) for kind in kinds]
    options = random_options(seed, formulation) if with_options else {}
    if (options | FIXED[formulation]).get("usage") == "mandatory":  # it cannot keep a contract that bars an outcome
        chosen = [r for r in chosen if not isinstance(r, rules.Keep) or None not in r.contract.usage_prices.values()]
    rivals = [pm.Rival("rival", amount(), rng.choice(market.probabilities)[::-1])] * (rng.random() < 0.3)
    market = market.replace(rules=chosen, rivals=rivals)
    size = len(market.kept) + int(rng.integers(1, 3)) if formulation in USUAL and rng.random() < 0.4 else None
    if size := size or (options.get("max_contracts") and options["max_contracts"] + len(market.kept)):
        options["max_contracts"] = size
    accelerate = bool(rng.random() < 0.6)
    if is_crowded:
        market = market.replace(rules=[*market.rules[:1], *map(rules.Capacity, market.actions, [0.3, 0.4])])
    if seed % 10 in (2, 3, 8):
        share, action = rng.choice([0.25, 0.5, 0.9]), rng.choice(market.actions)
        drawn = [terms.FixedCost(action, amount() / 4), terms.CustomerValue(amount()), terms.SurplusWeight(share)]
        market = market.replace(objective=[drawn[k] for k in rng.permutation(3)[: rng.integers(1, 3)]])
    if formulation == "big-m-textbook" and seed % 4 > 1:
        formulation = "disjunctive"
    case = Case(market, str(formulation), options, accelerate, solver)
    return (on_accounts(case, rng, is_whole) if with_options and seed % 7 in (1, 4) else case), rng


def on_accounts(case, rng, is_whole):
    """Types get figures of their own, kept contracts and rivals get conditions, and the scheme may get fees."""
    market = with_accounts(case.market, rng, is_whole)
    market = market.replace(groups=[["small"] if t % 2 == 0 else [] for t in range(len(market.types))])

    def amount(most):
        return float(round(rng.uniform(0, most), 0 if is_whole else 2))

    def conditions():
        drawn = {"fee": amount(market.largest_value / 4), "max_jobs": 1 + amount(market.jobs.max())}
        drawn |= {"included": {str(rng.choice(market.outcomes)): amount(market.jobs.mean())}, "open_to": ["small"]}
        return {key: value for key, value in drawn.items() if rng.random() < 0.4}

    by_outcome = {"probabilities": None, "like": market.actions[-1], "price": 0}
    by_outcome["usage_prices"] = {market.outcomes[-1]: amount(market.values.max())}
    rivals = [replace(rival, **conditions(), **by_outcome if rng.random() < 0.6 else {}) for rival in market.rivals]
    kept = [rules.Keep(replace(contract, **conditions())) for contract in market.kept]
    fee_limit = [rules.MaxFee(amount(market.largest_value / 3))] * (rng.random() < 0.2)
    market = market.replace(rivals=rivals, rules=[*kept, *market.limits, *fee_limit])
    has_own_charges = rng.random() < 0.3 and "charges" not in FIXED.get(case.formulation, {})
    charges = {"charges": str(rng.choice(["fee", "fee+usage", "fee+upfront"]))} if has_own_charges else {}
    return replace(case, market=market, options=case.options | charges)


def best_of_many_menus(case, known, rng):
    """Menus in any order, priced at the market's own numbers or next to them. `known` contracts are among them."""
    market, (_, actions, outcomes), count = case.market, case.market.shape, 150
    fee, upfront, usage = (kind in case.scheme["charges"] for kind in ("fee", "upfront", "usage"))
    mandatory, hidden = case.scheme["usage"] == "mandatory", not case.scheme["commitment"]
    amounts = [0, *(rule.amount for rule in market.rules if hasattr(rule, "amount"))]
    action, owner = rng.integers(actions, size=count), rng.integers(len(market.types), size=count)
    values = np.maximum(market.values[owner], 0)
    levels = [0 * values, values, values / 2, values + (1 if mandatory else np.inf)]
    prices = np.choose(rng.choice(4, (count, outcomes), p=[0.5, 0.2, 0.1, 0.2]) * usage, levels)
    worth = (np.maximum(values - prices, 0) * market.odds[owner, action]).sum(axis=1)
    rents = rng.choice([0, 0, 0, 1, 2, 4], count) + market.outside[owner] / market.jobs[owner]
    upfronts = np.where(rng.random(count) < 0.3, rng.choice(amounts, count), worth - rents)
    upfronts = np.maximum(upfronts + rng.choice([0, 0, 0, -1e-4, 1e-4], count), 0)
    by_fee = rng.choice([0, 0.5, 1] if upfront else [1], count) if fee else 0  # the share of it that is paid as a fee
    fees = [by_fee * upfronts * market.jobs[owner]] * market.has_accounts
    upfronts = upfronts * (1 - by_fee) * upfront
    contracts = [*np.column_stack([action, upfronts, prices, *fees]), *[terms_of(market, each) for each in known] * 10]
    most = min((case.scheme["max_contracts"] or np.inf) - len(market.kept), len(market.types), 4)
    menus = (rng.integers(len(contracts), size=(MENUS_TRIED, size)) for size in range(int(most) + 1))
    return max(profits(market, contracts, each, mandatory, hidden).max() for each in menus)


def an_idle_rule_changes_nothing(case, result, rng):
    market, top = case.market, 10 * case.market.full_values.max() + 10 * case.market.values.max()
    idle = [rules.MaxUpfront(top), rules.MinUpfront(0), rules.Capacity(market.actions[0], 1)]
    idle += [rules.AlwaysFree(market.outcomes[-1])] * 2 if case.scheme["charges"] == "upfront" else []
    idle += [rules.MaxBill(top)] * (case.scheme["usage"] != "mandatory")
    ruled = market.replace(rules=[*market.rules, idle[rng.integers(len(idle))]])
    assert_same(best(case.solve(market=ruled)), best(result), case.slack)


def a_rule_never_raises_the_optimum(case, result, rng):
    market = case.market
    dropped = market.limits[rng.integers(len(market.limits))] if market.limits else None
    freer = case.solve(market=market.replace(rules=[rule for rule in market.rules if rule != dropped]))
    assert best(freer) >= best(result) - case.slack
    if freer.has_menu and pm.evaluate(market, freer.menu).is_feasible:
        assert best(result) >= freer.objective_value - 1e-9


def copies_and_order_change_nothing(case, result, rng):
    market = case.market
    types = rng.permutation([*range(len(market.types)), rng.integers(len(market.types))])
    actions, outcomes = rng.permutation(len(market.actions)), rng.permutation(len(market.outcomes))
    own = {"volumes": market.volumes, "type_costs": market.type_costs, "type_probabilities": market.type_probabilities}
    places = types, actions, outcomes
    own = {key: table[np.ix_(*places[: table.ndim])] for key, table in own.items() if table is not None}
    shuffled = market.replace(
        **own,
        groups=market.groups and [market.groups[t] for t in types],
        types=[market.types[t] + "'" * (t in types[:place]) for place, t in enumerate(types)],
        weights=market.weights[types] / np.bincount(types)[types],
        values=market.values[types][:, outcomes],
        actions=[market.actions[a] for a in actions],
        costs=market.costs[actions],
        outcomes=[market.outcomes[q] for q in outcomes],
        probabilities=market.probabilities[actions][:, outcomes],
        rivals=[r if r.like else replace(r, probabilities=np.array(r.probabilities)[outcomes]) for r in market.rivals],
        rules=[*market.limits[::-1], *(rule for rule in market.rules if rule not in market.limits)],
    )
    assert_same(best(case.solve(market=shuffled)), best(result), case.slack)


def units_change_nothing(case, result, rng):
    market, unit = case.market, float(rng.choice([1e-3, 0.7, 1300, 1e6]))

    def dearer(offer, lump):
        usage = {q: price and unit * price for q, price in offer.usage_prices.items()}
        return replace(offer, usage_prices=usage, **{key: unit * getattr(offer, key) for key in (lump, "fee")})

    def restated(rule):
        if isinstance(rule, rules.Keep):
            return rules.Keep(dearer(rule.contract, "upfront"))
        return replace(rule, amount=unit * rule.amount) if hasattr(rule, "amount") else rule

    rivals = [dearer(rival, "price") for rival in market.rivals]
    money = {"values": unit * market.values, "costs": unit * market.costs}
    money |= {} if market.type_costs is None else {"type_costs": unit * market.type_costs}
    money["objective"] = list(map(restated, market.objective))
    other = case.solve(market=market.replace(**money, rivals=rivals, rules=list(map(restated, market.rules))))
    assert_same(best(other) / unit, best(result), case.slack)


def the_search_changes_nothing(case, result, rng):
    assert_same(best(case.solve(accelerate=not case.accelerate)), best(result), case.slack)


def boxes_and_neighbourhoods_change_nothing(case, result, rng):
    """Both are for larger markets, and are let in here. So are the bound by groups and the split model."""
    the_split_model_changes_nothing(case, result)
    if case.market.has_accounts and not case.market.objective:
        scheme = pm.build(case.market, case.formulation, **case.options).formulation.scheme(case.market)
        with patch.object(account_bound, "FIRST_SIZE", 1):
            bounds = account_bound.bounds_by_groups(case.market, scheme, lambda: False)
            assert all(bound >= best(result) - case.slack for bound in bounds)
    with patch.object(boxes, "FEWEST_TYPES", 0), patch.multiple(exact, WORTH_A_START=0, EASY=0, SOLVER_ALONE=0):
        case = replace(case, solver="highs")  # any other would be warned that it did not run
        assert_same(best(case.solve(accelerate=True)), best(result), case.slack)
        options = {key: value for key, value in case.options.items() if key != "charges"}
        bare = case.market.replace(rules=[], objective=[])
        flat = replace(case, market=bare, formulation="upfront-only", options=options)
        assert_same(best(flat.solve(accelerate=True)), best(flat.solve(accelerate=False)), case.slack)


def the_split_model_changes_nothing(case, result):
    """Each bound that it gives is checked, though a later one may be tighter."""
    bounds, tighten = [], split_steps._tighten
    with (
        patch.object(problem, "WORTH_A_START", 0),
        patch.object(split_steps, "_tighten", lambda it, bound: (bounds.append(bound), tighten(it, bound))),
    ):
        assert_same(best(replace(case, solver="highs").solve(accelerate=True)), best(result), case.slack)
    assert all(bound >= best(result) - case.slack for bound in bounds)
    return len(bounds)


def a_wider_scheme_earns_no_less(case, result, rng):
    """Mandatory usage is no narrower than voluntary, since it can charge for what a buyer would reject."""
    widest = {"usage": case.scheme["usage"]} | ({"charges": "fee+upfront+usage"} if case.market.has_accounts else {})
    other = "big-m" if case.formulation == "two-part" else "two-part"
    assert_same(best(case.solve(formulation=other, options=case.scheme)), best(result), case.slack)
    assert best(case.solve(formulation=other, options=widest)) >= best(result) - case.slack


def publishing_loses_nothing_on_the_step(case, result, rng):
    step = float(rng.choice([0.5, 1, 2]))
    if not result.has_menu:
        return
    for rounding in (np.floor, np.ceil, np.round):

        def rounded(price, rounding=rounding):
            return price and step * rounding(round(price / step, 5))

        new = [
            replace(
                c,
                upfront=rounded(c.upfront),
                fee=rounded(c.fee),
                usage_prices={q: rounded(x) for q, x in c.usage_prices.items()},
            )
            for c in result.evaluation.new_contracts
        ]
        given = pm.evaluate(case.market, replace(result.menu, contracts=[*case.market.kept, *new]))
        if given.is_feasible:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Nothing is left")
                published = pm.publish(case.market, given.menu, step=step, solver=case.solver, gap=0)
            assert published.result.status == "optimal"
            assert profit_of(case.market, published.menu) >= given.objective_value - 1e-9
            return


def a_file_or_another_solver_finds_no_less(case, result, rng):
    if not result.has_menu:
        return
    model = pm.build(case.market, case.formulation, **case.options)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True, action="always"):
        names = pm.export(model, path := Path(folder, "model.lp")).read_text()
        highspy.Highs.resetGlobalScheduler(True)
        (highs := highspy.Highs()).silent()
        highs.readModel(str(path))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.run()
    assert (optimum := highs.getObjectiveValue()) >= result.objective_value - case.slack
    assert "relaxation" in names or optimum <= result.objective_value + case.slack

    pyo.SolverFactory(case.solver if case.solver in ("cbc", "glpk") else "highs").solve(model)
    claimed = pyo.value(model.objective)
    try:
        assert claimed - 10 * case.slack <= profit_of(case.market, pm.extract(model).menu) <= result.bound + 1e-9
    except pm.AuditError as error:
        assert "relaxation" in names and "is indifferent" in str(error)


RELATIONS = [
    an_idle_rule_changes_nothing,
    a_rule_never_raises_the_optimum,
    copies_and_order_change_nothing,
    units_change_nothing,
    the_search_changes_nothing,
    a_wider_scheme_earns_no_less,
    publishing_loses_nothing_on_the_step,
    a_file_or_another_solver_finds_no_less,
    boxes_and_neighbourhoods_change_nothing,
]


def check(seed, solver="highs", with_options=True):
    """The answer is replayed and challenged by the oracle, and one relation is tried."""
    case, rng = draw(seed, solver, with_options)
    result = case.solve()
    known = result.evaluation.new_contracts if result.has_menu else ()
    if result.has_menu:
        assert_same(profit_of(case.market, result.menu), result.objective_value, 1e-7)
        assert pm.evaluate(case.market, result.printed.menu).is_feasible
        unmoved = pm.stress(case.market, result, value_error=0, draws=1).movements if seed % 16 < 2 else ()
        assert all((each.contract, each.stays) == (result.choices[each.who], 1) for each in unmoved)
    assert best_of_many_menus(case, known, rng) <= best(result) + 1e-7
    RELATIONS[seed // 2 % len(RELATIONS)](case, result, rng)


def failure(seed, solver):
    warnings.simplefilter("error", pm.MenuWarning)
    try:
        check(seed, solver)
    except Exception as error:
        return f"seed {seed}, {traceback.extract_tb(error.__traceback__)[2:][:1]}: {error!r:.300}"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--markets", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--solver", nargs="+", default=["highs"])
    parser.add_argument("--workers", type=int, default=2)
    given, failed = parser.parse_args(), False
    for solver in given.solver:
        with ProcessPoolExecutor(given.workers) as pool:
            seeds, count = range(given.first, given.first + given.markets), 0
            for message in filter(None, pool.map(partial(failure, solver=solver), seeds, chunksize=10)):
                print(message, flush=True)
                count, failed = count + 1, True
        print(f"{solver}: {count} of {given.markets} markets wrong or unproved", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
