"""Every figure in a report, against a replay written from the definitions.

PYOMO_MENUS_REPORTS=100 pytest tests/views/test_report_figures.py    # a longer run
"""

import html
import json
import os
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import quietly
from properties import measured_market, random_rule, whole_market

import pyomo_menus as pm
from pyomo_menus.studies import drawn_rules, tuning

BUYERS, ERROR, SCENARIOS = 4000, 0.05, 20_000
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?"
SEEDS = range(int(os.environ.get("PYOMO_MENUS_REPORTS", 0))) or [0, 1, 2, 7]


def replay(market, menu, error=0.0, shift=0.0):
    """Each array is by scenario, and some then by type. With no error there is one scenario."""
    rng, count = np.random.default_rng(1), SCENARIOS if error else 1
    shocks = rng.normal(size=(count, *market.values.shape)) + rng.normal(size=(count, len(market.types), 1))
    values = (1 + shift) * market.values * np.exp(error * shocks / 2**0.5 - error**2 / 2)
    nothing = np.zeros(values.shape[:2])
    options = [("nothing", nothing, nothing, 0)]
    for rival in market.rivals:
        options.append((f"the rival {rival.name}", values.clip(0) @ rival.probabilities - rival.price, nothing, 0))
    for contract in sorted(menu, key=lambda contract: not market.is_kept(contract)):
        a = market.actions.index(contract.action)
        fees = np.array([np.inf if (x := contract.usage_prices.get(q, 0)) is None else x for q in market.outcomes])
        used, odds = values >= fees * (1 - 1e-12), market.probabilities[a]
        payment = contract.upfront + np.where(used, fees, 0) @ odds
        options.append((contract.name, (used * values) @ odds - payment, payment, market.costs[a]))
    names, utility, payment, cost = (np.array(column) for column in zip(*options, strict=True))
    scales = (market.values.clip(0) @ market.probabilities.T).max(axis=1)
    tied = utility >= utility.max(axis=0) - 1e-9 * scales.clip(0.01 * scales.max())
    margin = np.where(tied, payment - cost[:, None, None], -np.inf)
    taken = (margin >= margin.max(axis=0) - 1e-9 * market.full_values.max()).argmax(axis=0)
    pays, keeps = (np.take_along_axis(each, taken[None], 0)[0] for each in (payment, utility))
    customers, revenue, spent = ((each @ market.weights) for each in (taken > len(market.rivals), pays, cost[taken]))
    scores = {
        "fixed_cost": lambda term: np.full(count, -term.amount * any(c.action == term.action for c in menu)),
        "customer_value": lambda term: term.amount * customers,
        "surplus_weight": lambda term: term.share * keeps @ market.weights,
    }
    lines = [revenue - spent, *(scores[term.name](term) for term in market.objective)]
    shares = {name: (taken == k) @ market.weights for k, name in enumerate(names)}
    by_type = {"takes": names[taken], "utilities": utility, "pays": pays, "keeps": keeps, "costs": cost[taken]}
    return SimpleNamespace(
        value=sum(lines), lines=lines, shares=shares, customers=customers, revenue=revenue, spent=spent, **by_type
    )


class Text:
    """A page's words. Each figure is struck out as it is checked, so that none can go unchecked."""

    def __init__(self, page):
        body = re.sub(r"<style>.*</style>|<script.*</script>|<h2>The estimates.*", " ", page, flags=re.DOTALL)
        self.left = " ".join(
            html.unescape(re.sub(r"</?strong>", "", re.sub(r"<(?!/?strong)[^>]*>", " ", body))).split()
        )

    def find(self, pattern):
        """`#` stands for a figure, and `~` for one followed by "more" or "less". None if it is not on the page."""
        found = re.search(pattern.replace("#", f"({NUMBER})").replace("~", f"({NUMBER} (?:more|less))"), self.left)
        for group in range(len(found.groups()) if found else 0, 0, -1):
            self.left = f"{self.left[: found.start(group)]}_{self.left[found.end(group) :]}"
        return found and found.groups()

    def says(self, pattern, *truths, slack=0.0, needed=True):
        """A truth is a number, an array of draws whose mean it is, or the least and the most that it may be."""
        texts = self.find(pattern)
        assert texts or not needed, f"{pattern} is not in: {self.left}"
        for text, truth in zip(texts or (), truths, strict=bool(texts)):
            digits, _, side = text.replace(",", "").partition(" ")
            mantissa, _, power = digits.partition("e")
            rounding = 0.5001 * 10.0 ** (int(power or 0) - len(mantissa.partition(".")[2]))
            if not isinstance(truth, tuple):
                noise = 5 * np.std(truth) / np.size(truth) ** 0.5 + 3e-4 * np.abs(truth).max() * (np.size(truth) > 1)
                truth = np.mean(truth) - noise, np.mean(truth) + noise
            shown = float(digits) * (-1 if side == "less" else 1)
            assert truth[0] - rounding - slack <= shown <= truth[1] + rounding + slack, (pattern, text, truth)


def ends_of(draws):
    """The 5th and 95th percentiles, give or take their noise, or as far out as the range must go to hold the mean."""
    mean, noise = draws.mean(), 5 * draws.std() / len(draws) ** 0.5 + 1e-9
    below, above = (
        draws[draws <= max(mean - noise, draws.min())].max(),
        draws[draws >= min(mean + noise, draws.max())].min(),
    )
    low, lowish, highish, high = np.quantile(draws, [0.04, 0.06, 0.94, 0.96])
    return (min(low, below), min(lowish, mean + noise)), (max(highish, mean - noise), max(high, above))


def drawn_case(seed):
    """Odd seeds have measured-looking numbers. Two seeds in four are priced for errors."""
    rng = np.random.default_rng([26, seed])
    market = (measured_market if seed % 2 else whole_market)(rng, rng.integers(2, 5), 2, rng.integers(2, 4))
    market = market.replace(costs=market.costs / 2)

    def amount(most=1.0):
        return float(round(rng.uniform(0.2, 1) * most * market.full_values.max(), 2 if seed % 2 else 0))

    terms = [pm.terms.FixedCost("a0", amount(0.1)), pm.terms.CustomerValue(amount(0.3)), pm.terms.SurplusWeight(0.25)]
    odds = market.probabilities[0][::-1]
    market = market.replace(
        actions=["a0", "a1"],
        objective=[terms[k] for k in rng.permutation(3)[: rng.integers(1, 4) * (seed % 5 != 4)]],
        rivals=[pm.Rival("R", rng.uniform(0.7, 1) * np.median(market.values.clip(0) @ odds), odds)] * (seed % 3 != 2),
    )
    rules = [random_rule(rng, market, amount, rng.choice([0, 2, 3, 4, 5]))] * (seed % 3 != 1)
    today = pm.Menu([pm.Contract("Old", rng.choice(market.actions), amount(0.8))])
    return market.replace(rules=rules), today, ERROR * (seed % 4 > 1)


def menu_in(page, market):
    """The simulator's copy, at full precision."""
    listed = json.loads(re.search(r'id="market">(.*?)</script>', page)[1])["contracts"]
    return pm.Menu(
        pm.Contract(
            c["name"], market.actions[d["action"]], c["upfront"], dict(zip(market.outcomes, d["prices"], strict=True))
        )
        for c in listed
        for d in c["draws"]
    )


def check_headline(text, market, menu, error):
    exact, drawn = replay(market, menu), replay(market, menu, ERROR)
    new = drawn if error else exact
    text.says("(?:Offer|has) # contract", len(menu))
    text.says("profit(?: with terms)? of # per potential buyer", new.value)
    text.says("exactly right, it is #", exact.value) if error else text.says("expect about #", drawn.value)
    text.says("it lies between # and #", *ends_of(drawn.value), needed=np.ptp(drawn.value) > 0.01)
    text.says("precise to about #", (0, 4 * drawn.value.std() / SCENARIOS**0.5))
    for shift, words in ((-0.05, "lower besides, expect a profit(?: with terms)? of #"), (0.05, "higher, expect #")):
        text.says(words, replay(market, menu, ERROR, shift).value, slack=0.02 * drawn.value.std())
    totals = (BUYERS * each for each in (new.customers, new.revenue, new.spent, new.lines[0]))
    text.says("From # potential buyers.*? Customers # Revenue # Cost # Profit #", BUYERS, *totals)
    if market.objective:
        text.says("Profit _ Profit with terms #", BUYERS * new.value)
        for title, line in zip(titles_of(market), [*new.lines, new.value], strict=True):
            text.says(f"In all .*?{title} # #", line, BUYERS * line)
    check_grid(text, market, menu, error)


def check_grid(text, market, menu, error):
    new = replay(market, menu, error)
    for contract in menu:
        text.says(f"{contract.name}: # upfront", contract.upfront)
        text.says("Taken by.*? #% of buyers[:.]", 100 * new.shares[contract.name])
    for outcome in market.outcomes:
        for fee in filter(None, (contract.usage_prices.get(outcome) for contract in menu)):
            text.says(r"\+ #", fee)


def titles_of(market):
    return ["Profit", *(re.escape(term.describe()) for term in market.objective), "Profit with terms"]


def check_today(text, market, menu, today, error):
    old, new = replay(market, today, error), replay(market, menu, error)
    gain = new.value - old.value
    text.says(
        "today's prices, (?:expect|that is) ~ per potential buyer, or # in all",
        gain,
        BUYERS * gain * np.sign(gain.mean()),
    )
    text.says("the change lies between ~ and ~", *ends_of(gain), needed=np.ptp(gain) > 0.01)
    may_stay = pm.evaluate(market, today).is_feasible
    if "Keep today's prices" in text.left:
        text.says("Keep today's prices. Their [a-z ]+ is #", old.value)
        assert may_stay and gain.mean() <= 0.06 * abs(old.value.mean())
    else:
        assert gain.mean() > 0 or not may_stay
    rows = zip(titles_of(market), [*old.lines, old.value], [*new.lines, new.value], strict=True)
    for title, before, after in list(rows)[: None if market.objective else 1]:
        text.says(f"Today New Gain .*?{title} # # #", before, after, after - before)
    old, new = replay(market, today), replay(market, menu)
    for before, after in set(zip(old.takes[0], new.takes[0], strict=True)):
        group = (old.takes[0] == before) & (new.takes[0] == after)
        paid = [np.average(each.pays[0][group], weights=market.weights[group]) for each in (old, new)]
        choices = [name + r" \(\w+\)" * (name.split()[0] not in ("the", "nothing")) for name in (before, after)]
        cells = " ".join(choice + ", for #" * bool(sum_) for choice, sum_ in zip(choices, paid, strict=True))
        if "(" in cells:
            text.says(
                f"#%: {np.array(market.types)[group][0]}[^%]*? {cells}",
                100 * market.weights @ group,
                *filter(None, paid),
            )


def check_buyers(text, market, menu, error):
    exact, prices = replay(market, menu), {f"the rival {rival.name}": rival.price for rival in market.rivals}
    for t, (name, takes) in enumerate(zip(market.types, exact.takes[0], strict=True)):
        pays, loss = prices.get(takes, exact.pays[0, t]), exact.costs[0, t] - exact.pays[0, t]
        text.says(f"{name} #% {takes} # #", 100 * market.weights[t], pays, exact.keeps[0, t])
        text.says(f"{name} _% {takes} _ _ We lose #", loss, needed=loss > 1e-6)
        lead = np.diff(np.sort(exact.utilities[:, 0, t]))[-1]
        text.says(f"{name} _% {takes} _ _ [^%]*?worse for it by #", lead, needed=False)
    for takes, price in prices.items():
        text.says("Its buyers R #", price)
        text.says("R _ #%", 100 * exact.shares[takes], needed=exact.shares[takes][0] > 0)
    for contract in menu:
        for outcome in (q for q, fee in contract.usage_prices.items() if fee is None):
            opened = replace(contract, usage_prices={**contract.usage_prices, outcome: 0})
            after = replay(market, [opened if each is contract else each for each in menu], error)
            change = after.value - replay(market, menu, error).value
            text.says(rf"{contract.name} withholds {outcome}\. [^.]*? would be ~", change, needed=False)


def check_alternatives(text, market, menu, error):
    def best(market, formulation="two-part"):
        solved = pm.solve(market, formulation)
        return pm.publish(market, solved, value_error=error, usage_only="usage" in formulation) if error else solved

    own, solved = replay(market, menu, error).value, pm.solve(market)
    text.says("above #, and the best found.*? has #", solved.bound, replay(market, solved.menu).value)
    text.says(r"Upfront and usage prices \([a-z ]+\) #", own)
    schemes = {
        "prices only": "upfront-only",
        "single contract": "two-part(max_contracts=1)",
        "Usage prices only": "usage-only",
    }
    others = []
    for title, formulation in schemes.items():
        value = replay(market, (other := best(market, formulation).printed.menu), error).value
        text.says(f"{title} #", value)
        text.says(f"{title} _ earns ~", value - own, needed=False)
        text.says(f"{title} _ #", own - value, needed=False)
        text.says(rf"{title} _ _ \(#%\)", 100 * (own - value) / own.mean(), slack=1 if error else 0, needed=False)
        others.append((value, other))
    if "The other menu" in text.left:
        grid = text.left.partition("The other menu")[2].partition("Taken by")[0]
        shown = [float(price.replace(",", "")) for price in re.findall(f"({NUMBER}) upfront", grid)]
        value, other = max(
            (pair for pair in others if [c.upfront for c in pair[1]] == pytest.approx(shown)),
            key=lambda pair: pair[0].mean(),
        )
        text.says("The other menu, for a [a-z ]+ of #", value)
        text.says("would do about as well, for ~", value - own, needed="Keep today's" not in text.left)
        check_grid(text, market, other, error)
    for rule in market.rules:
        free = market.replace(rules=[])
        cost = replay(market, best(free).menu, error).value - (own if error else replay(market, solved.menu).value)
        text.says(f"{re.escape(rule.describe())} (?:about )?#", cost * (cost.mean() > 0))
        chance = breaks(market, menu, rule)
        noise = 500 * (chance * (1 - chance) / 400) ** 0.5 + 0.5 * (0 < chance < 1)
        text.says(f"{re.escape(rule.describe())} (?:about )?_ #%", 100 * chance, slack=noise)
        text.says("this rule breaks #%", 100 * chance, slack=noise, needed=False)


def breaks(market, menu, rule):
    drawn = replay(market, menu, ERROR)
    if rule.name == "capacity":
        return np.mean(sum(drawn.shares[c.name] for c in menu if c.action == rule.action) > rule.share + 1e-9)
    if rule.name == "min_gross_margin":
        return (drawn.costs > (1 - rule.share) * drawn.pays + 1e-8).any(axis=1).mean()
    return 0


@pytest.mark.parametrize("seed", SEEDS)
def test_every_figure_in_a_report_is_that_of_an_independent_replay(seed, monkeypatch):
    monkeypatch.setattr(tuning, "DRAWS", 1_000)  # rougher prices are quicker to find, and as good to check
    monkeypatch.setattr(drawn_rules, "BUYERS", 40)
    market, today, error = drawn_case(seed)
    with quietly():
        page = pm.report(market, current=today, buyers=BUYERS, value_error=error or None, simplest=False)
        if "Nothing sells" in page:
            assert pm.solve(market).objective_value <= replay(market, []).value[0] + 1e-6 or error
            return
        menu = menu_in(page, market)
        text = Text(re.sub(r'<div class="on-phone">.*?</table>\s*</div>', "", page, flags=re.DOTALL))
        check_headline(text, market, menu, error)
        check_today(text, market, menu, today, error)
        check_buyers(text, market, menu, error)
        check_alternatives(text, market, menu, error)
    for declared in market.declarations:
        text.left = text.left.replace(declared.describe(), "")
    settings = r"(?:off by|all values) 5%|[\d,]+ simulated|From all 4,000"
    assert re.findall(rf".{{0,40}}(?<![\w.]){NUMBER}", re.sub(settings, "", text.left)) == []
