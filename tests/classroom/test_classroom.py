"""The checkers for a teacher's own exercises, which notebooks of the first release call too."""

import pyomo.environ as pyo
import pytest
from conftest import quietly

import pyomo_menus as pm
from pyomo_menus.classroom import check_menu, check_model, data_of

MARKET = pm.known_market("A.6")


@pytest.mark.parametrize(
    ("prices", "keywords", "message"),
    [
        ((1, 3.2), {"intended": {"t1": "B"}}, "t1 would rather take A, by 0.20"),
        ((1, 2.5), {}, "B could bring in 0.50 more"),
        ((9, 4), {}, "t0, which buys nothing"),
        ((1, 3), {"max_contracts": 1}, "the limit is 1"),
        ((1, 3), {"formulation": "usage-only"}, "A has an upfront price"),
    ],
)
def test_a_miss_is_explained(prices, keywords, message):
    verdict = check_menu(
        MARKET, pm.Menu([pm.Contract("A", "a0", prices[0]), pm.Contract("B", "a1", prices[1])]), **keywords
    )
    assert not verdict
    assert message in verdict.message


def test_a_model_that_cuts_too_much():
    model = pm.build(MARKET)
    assert check_model(model)
    model.cap = pyo.Constraint(expr=model.upfront["t1"] <= 2)
    assert "cuts off menus" in check_model(model).message


@pytest.mark.parametrize("names", [("basic", "pro"), ("B", "A")])
def test_a_best_menu_passes_under_any_names(names):
    menu = pm.Menu([pm.Contract(names[0], "a0", 1), pm.Contract(names[1], "a1", 3)])
    assert check_menu(MARKET, menu, intended={"t0": "A", "t1": "B"})


def test_a_miss_under_other_names_is_still_explained():
    menu = pm.Menu([pm.Contract("basic", "a0", 1), pm.Contract("pro", "a1", 2.5)])
    assert "pro could bring in" in check_menu(MARKET, menu, intended={"t0": "A", "t1": "B"}).message


def test_mandatory_usage_is_no_answer_to_a_voluntary_exercise():
    market = pm.known_market("negative")
    menu = pm.solve(market, "mandatory").menu
    assert check_menu(market, menu, formulation="mandatory")
    assert "mandatory" in check_menu(market, menu).message


@pytest.mark.parametrize(("big_m", "passes"), [(55, False), (75, False), (78.85, True)])
def test_an_unsafe_m_fails_even_where_it_is_lucky(big_m, passes):
    market = pm.random_market("uniform", 3, 2, 3, seed=1)
    assert bool(check_model(pm.build(market, "big-m-textbook", big_m=big_m))) == passes


def test_no_answer_is_a_miss():
    assert "must be a pm.Menu" in check_menu(MARKET, None).message
    assert "must be a model" in check_model(None).message


def test_accounts_get_a_hint_and_no_pooled_data():
    market = pm.Market.from_arrays([1, 1], [0], [[1]], [[3], [1]], volumes=[10, 100])
    assert "is 50.00, and 65.00 is possible. Look at" in str(
        check_menu(market, pm.Menu([pm.Contract("A", "a0", fee=100)]))
    )
    with pytest.raises(pm.NotApplicableError, match="volumes"):
        data_of(market)


@pytest.mark.parametrize(("extra", "message"), [({"fee": 1}, "has a fee"), ({"open_to": ["t1"]}, "only for t1")])
def test_a_fee_or_a_closed_contract_is_no_way_around_the_scheme(extra, message):
    market = pm.Market.from_arrays([1, 1], [0], [[1]], [[3], [1]])
    verdict = check_menu(market, pm.Menu([pm.Contract("A", "a0", 3), pm.Contract("B", "a0", 1, **extra)]))
    assert not verdict and message in str(verdict)


def plain(market, without=""):
    """Program 5.1, with one part left out."""
    weight, cost, odds, value = data_of(market)
    m, types = pyo.ConcreteModel(), market.types
    m.z = pyo.Var(types, market.actions, domain=pyo.UnitInterval if without == "binaries" else pyo.Binary)
    m.y = pyo.Var(types, market.actions, market.outcomes, domain=m.z[types[0], market.actions[0]].domain)
    m.w = pyo.Var(types, domain=pyo.NonNegativeReals)

    def surplus(u, t):
        return sum(odds[a, q] * value[u, q] * m.y[t, a, q] for a, q in odds) - m.w[t]

    m.rows = pyo.ConstraintList()
    for t in types:
        rows = {
            "IR": [surplus(t, t) >= 0],
            "IC": [surplus(t, t) >= surplus(t, u) for u in types if u != t],
            "one action": [sum(m.z[t, :]) == 1 if without == "opting out" else sum(m.z[t, :]) <= 1],
            "links": [m.y[t, a, q] == m.z[t, a] if without == "bars" else m.y[t, a, q] <= m.z[t, a] for a, q in odds],
        }
        for row in (row for name, each in rows.items() if name != without for row in each):
            m.rows.add(row)
    margin = {t: m.w[t] - int(without != "costs") * sum(cost[a] * m.z[t, a] for a in cost) for t in types}
    m.o = pyo.Objective(expr=sum(margin[t] * (1 if without == "weights" else weight[t]) for t in types), sense=-1)
    return m


SMALL = pm.Market.from_arrays([3, 1], [1], [[0.5, 0.5]], [[10, 0], [30, 30]])


def capped(market):
    m = plain(market)
    m.cap = pyo.Constraint(market.types, rule=lambda m, t: m.w[t] <= 8)
    return m


def test_a_model_of_one_markets_rule_is_tried_on_that_market_alone():
    # Each type pays its worth or the cap: 0.75 * (5 - 1) + 0.25 * (8 - 1).
    ruled = SMALL.replace(rules=[pm.rules.MaxBill(8)])
    assert check_model(capped, SMALL, profit=4.75) and check_model(capped, ruled)
    assert "if the market has no rules" in check_model(plain, ruled).message


def test_a_market_with_no_menu_is_the_teachers_fault():
    market = SMALL.replace(rules=["must_serve(type=t0)", "min_upfront(100)"])
    with quietly(), pytest.raises(pm.InputError, match="no menu to check a model against: it is infeasible"):
        check_model(plain, market)


def test_terms_count_in_the_check_of_a_model_and_of_a_menu():
    market = SMALL.replace(objective=[pm.terms.FixedCost("a0", 2)])
    assert "earns 7.75, and a right model earns 5.75" in check_model(plain, market).message
    assert "with terms is 5.75" in check_menu(market, pm.solve(SMALL).menu).message


@pytest.mark.parametrize("formulation", ["usage-only", "two-part(max_contracts=1)"])
def test_a_model_of_a_wider_scheme_is_told_so(formulation):
    assert "than this exercise does" in check_model(plain, formulation=formulation).message


def test_a_model_without_upfront_prices_is_no_two_part_model():
    assert "may have an upfront price" in check_model(lambda market: pm.build(market, "usage-only")).message


def test_small_units_hide_no_mistake():
    market = SMALL.replace(values=SMALL.values * 1e-5, costs=[1e-5])
    assert check_model(plain(market), market) and not check_model(plain(market, "IC"), market)


def test_a_model_with_no_variables():
    m = pyo.ConcreteModel()
    m.profit = pyo.Objective(expr=0, sense=pyo.maximize)
    assert "no variables" in check_model(m, SMALL).message


@pytest.mark.parametrize("formulation", ["mandatory", "hidden-action"])
def test_a_menu_is_judged_under_the_exercises_scheme(formulation):
    market = pm.Market.from_arrays([3, 1], [1, 0], [[0.5, 0.5], [1, 0]], [[4, 0], [10, 50]])
    best, wider = pm.solve(market, formulation), pm.solve(SMALL if formulation == "mandatory" else market)
    assert check_menu(market, best.menu, formulation=formulation)
    assert not check_menu(wider.market, wider.menu, formulation=formulation)


def test_a_lottery_is_an_answer_only_to_an_exercise_on_lotteries():
    market = pm.Market.from_arrays([1, 1], [0, 8], [[1, 0], [0, 1]], [[10, 10], [20, 0]])
    menu = pm.solve(market, "lottery").menu
    assert check_menu(market, menu, formulation="lottery") and "is a lottery" in check_menu(market, menu).message


def test_a_right_plain_model_passes():
    assert (verdict := check_model(plain, SMALL)), verdict
    assert check_model(plain(SMALL), SMALL) and check_model(plain(SMALL), SMALL, profit=7.75)
    assert check_model(plain(SMALL, "bars"), SMALL, formulation="upfront-only")
    assert "LP bound" in check_model(plain(SMALL), SMALL, tightest_lp_bound=1).message
    assert "with its market" in check_model(plain(SMALL)).message
    assert "raised ZeroDivisionError" in check_model(lambda market: 1 / 0).message


@pytest.mark.parametrize(
    ("without", "of_the_function", "of_the_model"),
    [
        ("IR", "Check the IR rows", "Check the IR rows"),
        ("IC", "an IC row is missing", "Check the IC rows"),
        ("costs", "subtract the costs", "cost nothing"),
        ("weights", "by its share", "leaves out the weights"),
        ("bars", "price or bar", "no usage prices"),
        ("opting out", "free to buy nothing", None),
        ("one action", "one action at most", None),
        ("binaries", "binary", None),
    ],
)
def test_a_plain_model_is_told_its_mistake(without, of_the_function, of_the_model):
    message = check_model(lambda market: plain(market, without)).message
    assert of_the_function in message
    shown = eval(message.partition("That market is ")[2].partition(". It passes")[0])
    assert not check_model(plain(shown, without), shown)
    assert not of_the_model or of_the_model in check_model(plain(SMALL, without), SMALL).message
