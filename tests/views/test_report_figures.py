"""Every figure in a report, against a replay written from the definitions.

PYOMO_MENUS_REPORTS=100 pytest tests/views/test_report_figures.py    # a longer run
"""

import html
import json
import os
import re
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from account_markets import with_accounts
from conftest import quietly
from properties import measured_market, random_rule, whole_market

import pyomo_menus as pm
from pyomo_menus.studies import drawn_rules, tuning
from pyomo_menus.views.units import Units

BUYERS, ERROR, VOLUME_ERROR, SCENARIOS = 4000, 0.05, 0.2, 20_000
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?"
SEEDS = range(int(os.environ.get("PYOMO_MENUS_REPORTS", 0)))
CASES = list(product(SEEDS, [False, True])) or [*product([1, 2, 7], [False]), *product([0, 1], [True])]


def is_census(market):
    return market.has_accounts and (market.raw_weights == 1).all()


def count_of(market):
    return len(market.types) if is_census(market) else BUYERS


def scale_of(market):
    """A page on accounts gives its sums for all of them."""
    return count_of(market) if market.has_accounts else 1


def how_many(market):
    """The pattern of a number of buyers, and the figure that stands for all."""
    return (
        ("(?:[Aa]bout )?# accounts?", len(market.types))
        if is_census(market)
        else ("#%(?: of (?:buyers|accounts))?", 100)
    )


def described(market, declared):
    return Units.of(market).describe(declared)


def replay(market, menu, error=0.0, shift=0.0):
    """Each array is by scenario, and some then by type. With no error there is one scenario."""
    rng, count = np.random.default_rng(1), SCENARIOS if error else 1
    shocks = rng.normal(size=(count, *market.values.shape)) + rng.normal(size=(count, len(market.types), 1))
    values = (1 + shift) * market.values * np.exp(error * shocks / 2**0.5 - error**2 / 2)
    nothing = np.zeros(values.shape[:2])
    volumes, odds = nothing + market.jobs, np.tile(market.odds, (count, 1, 1, 1))
    if error and market.volumes is not None:
        volumes *= rng.lognormal(-(VOLUME_ERROR**2) / 2, VOLUME_ERROR, volumes.shape)
    for t, a in np.argwhere(market.type_runs) if error and market.type_runs is not None else ():
        seen = market.odds[t, a] > 0
        odds[:, t, a, seen] = rng.dirichlet(market.type_runs[t, a] * market.odds[t, a, seen], count)

    def sale(offer, price, odds):
        """The utility, the bill and the jobs."""
        fees = np.array([np.inf if (x := offer.usage_prices.get(q, 0)) is None else x for q in market.outcomes])
        jobs, used = volumes.clip(max=offer.max_jobs or np.inf), values >= fees * (1 - 1e-12)
        past = (jobs[..., None] * odds - [offer.included.get(q, 0) for q in market.outcomes]).clip(0)
        bill = offer.fee + jobs * price + (past * np.where(used, fees, 0)).sum(axis=2)
        worth = ((jobs[..., None] * odds - past * ~used) * values.clip(0)).sum(axis=2)
        is_open = [not offer.open_to or name in offer.open_to for name in market.types]
        return np.where(is_open, worth - bill, -np.inf), bill, jobs

    options = [("nothing", *[nothing] * 5)]
    for rival in market.rivals:
        own = odds[:, :, market.actions.index(rival.like)] if rival.like else np.array(rival.probabilities)
        options.append((f"the rival {rival.name}", *sale(rival, rival.price, own)[:2], *[nothing] * 3))
    for contract in sorted(menu, key=lambda contract: not market.is_kept(contract)):
        a = market.actions.index(contract.action)
        utility, bill, jobs = sale(contract, contract.upfront, odds[:, :, a])
        options.append((contract.name, utility, bill, bill, jobs * market.job_costs[:, a], jobs))
    names, utility, bill, payment, cost, jobs = (np.array(column) for column in zip(*options, strict=True))
    scales = market.full_values.max(axis=1)
    tied = utility >= utility.max(axis=0) - 1e-9 * scales.clip(0.01 * scales.max())
    margin = np.where(tied, payment - cost, -np.inf)
    taken = (margin >= margin.max(axis=0) - 1e-9 * market.full_values.max()).argmax(axis=0)
    pays, keeps, bills, costs, jobs = (
        np.take_along_axis(x, taken[None], 0)[0] for x in (payment, utility, bill, cost, jobs)
    )
    customers, revenue, spent = ((each @ market.weights) for each in (taken > len(market.rivals), pays, costs))
    scores = {
        "fixed_cost": lambda term: np.full(count, -term.amount * any(c.action == term.action for c in menu)),
        "customer_value": lambda term: term.amount * customers,
        "surplus_weight": lambda term: term.share * keeps @ market.weights,
    }
    lines = [revenue - spent, *(scores[term.name](term) for term in market.objective)]
    lines = [scale_of(market) * line for line in lines]
    shares = {name: (taken == k) @ market.weights for k, name in enumerate(names)}
    by_type = {"takes": names[taken], "utilities": utility, "pays": pays, "keeps": keeps, "costs": costs}
    by_type |= {"bills": bills, "jobs": jobs, "volumes": volumes}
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


def drawn_case(seed, has_accounts):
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
    if has_accounts:
        return *with_plans(market.replace(rules=rules), today["Old"], rng, seed), ERROR * (seed % 4 > 1)
    return market.replace(rules=rules), today, ERROR * (seed % 4 > 1)


def with_plans(market, old, rng, seed):
    """Accounts, today's plans with all the conditions, and a rival that charges by outcome. Some are a census."""
    types, best = len(market.types), market.outcomes[market.values.mean(axis=0).argmax()]
    market = with_accounts(market, rng, seed % 2 == 0).replace(volumes=rng.integers(2, 60, types))
    market = market.replace(
        type_runs=rng.choice([0, 20], (types, 2)), weights=np.ones(types) if seed % 3 else market.weights
    )
    price = round(float(market.values[:, market.outcomes.index(best)].mean()) / 2, 1)
    rival = pm.Rival("R", 0, None, "a0", {best: price}, 3 * price, {best: 2}, 25)
    plan = pm.Contract("Team", "a1", 0, {best: price}, (), price, {best: 12}, 40, market.types[1:])
    if seed % 4 == 1:
        market = market.replace(rules=[*market.rules, pm.rules.Keep(plan)])
    return market.replace(rivals=[rival] * len(market.rivals)), pm.Menu([old, plan])


def menu_in(page, market):
    """The simulator's copy, at full precision."""
    data = json.loads(re.search(r'id="market">(.*?)</script>', page)[1])
    return pm.Menu(
        pm.Contract(
            *(
                c["name"],
                data["actions"][d["action"]],
                c["upfront"],
                dict(zip(market.outcomes, d["prices"], strict=True)),
            ),
            *((), c["fee"], dict(zip(market.outcomes, c["included"], strict=True)), c["maxJobs"], c["openTo"] or None),
        )
        for c in data["contracts"]
        for d in c["draws"]
    )


def check_headline(text, market, menu, error):
    exact, drawn = replay(market, menu), replay(market, menu, ERROR)
    new = drawn if error else exact
    text.says("(?:Offer|has) # contract", len(menu))
    text.says("profit(?: with terms)? of # per (?:potential buyer|period)", new.value)
    text.says("exactly right, the profit(?: with terms)? is #", exact.value) if error else text.says(
        "expect about #", drawn.value
    )
    text.says(
        "the profit(?: with terms)? lies between # and #", *ends_of(drawn.value), needed=np.ptp(drawn.value) > 0.01
    )
    text.says("precise to about #", (0, 4 * drawn.value.std() / SCENARIOS**0.5))
    for shift, words in (
        (-0.05, "than we think. Then expect a profit(?: with terms)? of #"),
        (0.05, "higher, expect #"),
    ):
        text.says(words, replay(market, menu, ERROR, shift).value, slack=0.02 * drawn.value.std())
    best_rival = drawn.utilities[: 1 + len(market.rivals)].max(axis=0)
    is_tied = (drawn.jobs > 0) & (best_rival > 1e-9) & np.isclose(drawn.keeps, best_rival, rtol=1e-8, atol=0)
    tied, (some, everyone) = is_tied @ market.weights, how_many(market)
    text.says(f"exactly as good as ours for {some}", everyone * tied, needed=tied.mean() > 0.02)
    count, in_all = count_of(market), count_of(market) / scale_of(market)
    text.says("from all # ", count, needed=market.has_accounts)
    text.says("From (?:all )?# (?:potential|accounts).*? Customers #", count, count * new.customers)
    text.says("Customers _ Jobs #", count * new.jobs @ market.weights, needed=market.has_accounts)
    text.says("Revenue # Cost # Profit #", count * new.revenue, count * new.spent, in_all * new.lines[0])
    if market.objective:
        text.says("Profit _ Profit with terms #", in_all * new.value)
        for title, line in zip(titles_of(market), [*new.lines, new.value], strict=True):
            if market.has_accounts:
                text.says(f"Per period .*?{title} #", line)
            else:
                text.says(f"In all .*?{title} # #", line, BUYERS * line)
    check_grid(text, market, menu, error)


def check_grid(text, market, menu, error):
    new, has_fees, (some, everyone) = replay(market, menu, error), any(c.fee for c in menu), how_many(market)
    for contract in menu:
        unit = "per period" if has_fees else "per job" if market.has_accounts else "upfront"
        text.says(f"{contract.name}: # {unit}", contract.fee if has_fees else contract.upfront)
        text.says(f"Taken by.*? {some}[:.]", everyone * new.shares[contract.name])
        if contract.max_jobs:
            text.says("Jobs per period .*?up to #", contract.max_jobs)
    for four in (menu.contracts[k : k + 4] for k in range(0, len(menu), 4)):
        for contract in (c for c in four if has_fees and c.upfront):
            text.says(r"\+ #", contract.upfront)
        for outcome, contract in product(market.outcomes, four):
            if (fee := contract.usage_prices.get(outcome, 0)) != 0 and outcome in contract.included:
                text.says("# included, then", contract.included[outcome])
            if fee:
                text.says(r"\+ #", fee)


def titles_of(market):
    return ["Profit", *(re.escape(described(market, term)) for term in market.objective), "Profit with terms"]


def check_today(text, market, menu, today, error):
    old, new = replay(market, today, error), replay(market, menu, error)
    gain = new.value - old.value
    text.says("today's prices, (?:expect|that is) ~ per", gain)
    text.says("buyer, or # in all", BUYERS * gain * np.sign(gain.mean()), needed=not market.has_accounts)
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
                f"{how_many(market)[0]}: {np.array(market.types)[group][0]}[^:]*? {cells}",
                how_many(market)[1] * market.weights @ group,
                *filter(None, paid),
            )


def check_bills(text, market, menu, today):
    old, new, (some, everyone) = replay(market, today), replay(market, menu), how_many(market)
    before, after, weights = old.pays[0], new.pays[0], scale_of(market) * market.weights
    had, has = old.jobs[0] > 0, new.jobs[0] > 0
    is_same = abs(after - before) <= 0.005 * before
    kinds = {
        "pay more": had & has & ~is_same & (after > before),
        "pay about the same": had & has & is_same,
        "pay less": had & has & ~is_same & (after < before),
        "start to buy": has & ~had,
        "stop buying": had & ~has,
    }
    for title, group in ((title, group) for title, group in kinds.items() if group.any()):
        sums = [weights @ (group * each) for each in (before, after, after - before)]
        text.says(rf"Would {title} {some} # # \+?#", everyone * market.weights @ group, *sums)
        if title in ("pay more", "pay less") and sums[0]:
            text.says(rf"Would {title} _[a-z% ]+ _ _ \+?_ \+?#%", 100 * sums[2] / sums[0])
        for t in np.flatnonzero(group * ("same" not in title)):
            row = f"Would {title} (?:Type|Account) .*?{market.types[t]} # jobs "
            row += rf"{'# ' * int(had[t])}{old.takes[0, t]} {'# ' * int(has[t])}{new.takes[0, t]} \+?#"
            bills = [before[t]] * int(had[t]) + [after[t]] * int(has[t])  # what it pays a rival is not our bill
            growth = [100 * (after[t] / before[t] - 1)] if before[t] and has[t] else []
            text.says(row + r" \+?#%" * len(growth), market.jobs[t], *bills, after[t] - before[t], *growth)
    for prices, each in (("today's prices", old), ("the new prices", new)):
        loss = each.costs[0] - each.pays[0]
        dear = loss > 1e-9 * each.costs[0]
        assert (f"At {prices} we serve no account" in text.left) == (not dear.any())
        pattern = f"At {prices} we serve {some} at a loss. That loss is #"
        text.says(pattern, everyone * market.weights @ dear, weights @ (dear * loss), needed=dear.any())
        for t in np.flatnonzero(dear):
            row = f"period at {prices} .*?{market.types[t]} # jobs # {each.takes[0, t]} # #"
            text.says(row, market.jobs[t], each.pays[0, t], each.costs[0, t], loss[t])


def check_buyers(text, market, menu, error):
    exact, (some, everyone) = replay(market, menu), how_many(market)
    for t, (name, takes) in enumerate(zip(market.types, exact.takes[0], strict=True)):
        pays, loss = exact.bills[0, t], exact.costs[0, t] - exact.pays[0, t]
        text.says(f"{name} #% {takes} # #", 100 * market.weights[t], pays, exact.keeps[0, t])
        text.says(f"{name} _% {takes} _ _ We lose #", loss, needed=loss > 1e-6)
        lead = np.diff(np.sort(exact.utilities[:, 0, t]))[-1]
        text.says(f"{name} _% {takes} _ _ [^%]*?worse for it by #", lead, needed=False)
    for rival in market.rivals:
        if market.has_accounts:
            terms = rival.fee, *rival.included.values(), *rival.usage_prices.values(), rival.max_jobs
            text.says(r"Its accounts R # per period \w+: # included, then # each up to # jobs", *terms)
        else:
            text.says("Its buyers R #", rival.price)
        share = exact.shares["the rival R"]
        text.says(f"(?:R _|jobs per period) {some}:", everyone * share, needed=share[0] > 0)
    for contract in menu:
        for outcome in (q for q, fee in contract.usage_prices.items() if fee is None):
            opened = replace(contract, usage_prices={**contract.usage_prices, outcome: 0})
            after = replay(market, [opened if each is contract else each for each in menu], error)
            change = after.value - replay(market, menu, error).value
            text.says(rf"{contract.name} withholds {outcome}\. [^.]*? would be ~", change, needed=False)


def headline_prices(menu):
    return [contract.fee if any(each.fee for each in menu) else contract.upfront for contract in menu]


def check_alternatives(text, market, menu, error):
    def best(market, formulation="two-part"):
        solved = pm.solve(market, formulation)
        errors = {"value_error": error, "volume_error": VOLUME_ERROR * market.has_accounts}
        return pm.publish(market, solved, **errors, usage_only="usage" in formulation) if error else solved

    own, solved = replay(market, menu, error).value, pm.solve(market)
    text.says(
        "above #. The best menu that we found has #", scale_of(market) * solved.bound, replay(market, solved.menu).value
    )
    text.says(r"(?:Upfront and usage prices|and a price for each result) \([a-z ]+\) #", own)
    schemes = {"single contract(?: beside those kept)?": f"two-part(max_contracts={len(market.kept) + 1})"}
    if market.has_accounts:
        kinds = {"subscription": "fee", "each job": "upfront", "each result": "usage"}
        schemes |= {f"{title} alone": f"two-part(charges={kind})" for title, kind in kinds.items()}
    else:
        schemes |= {"Upfront prices only": "upfront-only", "Usage prices only": "usage-only"}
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
        shown = [float(price.replace(",", "")) for price in re.findall(f": ({NUMBER}) (?:upfront|per)", grid)]
        value, other = max(
            (pair for pair in others if headline_prices(pair[1]) == pytest.approx(shown)),
            key=lambda pair: pair[0].mean(),
        )
        text.says("The other menu, for a [a-z ]+ of #", value)
        text.says("would do about as well, for ~", value - own, needed="Keep today's" not in text.left)
        check_grid(text, market, other, error)
    for rule in market.rules:
        free = market.replace(rules=[each for each in market.rules if each != rule])
        cost = replay(market, best(free).menu, error).value - (own if error else replay(market, solved.menu).value)
        text.says(f"{re.escape(described(market, rule))} (?:about )?#", cost * (cost.mean() > 0 or rule.name == "keep"))
        chance = breaks(market, menu, rule)
        noise = 500 * (chance * (1 - chance) / 400) ** 0.5 + 0.5 * (0 < chance < 1)
        text.says(f"{re.escape(described(market, rule))} (?:about )?_ #%", 100 * chance, slack=noise)
        text.says("this rule breaks #%", 100 * chance, slack=noise, needed=False)


def breaks(market, menu, rule):
    drawn = replay(market, menu, ERROR)
    if rule.name == "capacity":
        run = drawn.jobs * np.isin(drawn.takes, [c.name for c in menu if c.action == rule.action])
        return np.mean(run @ market.weights / (drawn.volumes @ market.weights) > rule.share + 1e-9)
    if rule.name == "min_gross_margin":
        is_new = ~np.isin(drawn.takes, [kept.name for kept in market.kept])
        return (is_new & (drawn.costs > (1 - rule.share) * drawn.pays + 1e-8)).any(axis=1).mean()
    return 0


@pytest.mark.parametrize(("seed", "has_accounts"), CASES)
def test_every_figure_in_a_report_is_that_of_an_independent_replay(seed, has_accounts, monkeypatch):
    monkeypatch.setattr(tuning, "DRAWS", 1_000)  # rougher prices are quicker to find, and as good to check
    monkeypatch.setattr(drawn_rules, "BUYERS", 40)
    market, today, error = drawn_case(seed, has_accounts)
    buyers = None if is_census(market) else BUYERS
    with quietly():
        page = pm.report(market, current=today, buyers=buyers, value_error=error or None, simplest=False)
        if "Nothing sells" in page:
            assert pm.solve(market).objective_value * scale_of(market) <= replay(market, []).value[0] + 1e-6 or error
            return
        menu = menu_in(page, market)
        text = Text(re.sub(r'<div class="on-phone">.*?</table>\s*</div>', "", page, flags=re.DOTALL))
        check_headline(text, market, menu, error)
        check_today(text, market, menu, today, error)
        if has_accounts:
            check_bills(text, market, menu, today)
        check_buyers(text, market, menu, error)
        check_alternatives(text, market, menu, error)
    for declared in market.declarations:
        text.left = text.left.replace(described(market, declared), "")
    settings = r"(?:off by|are also|they are) 5%|(?:jobs|volumes) by 20%|[\d,]+ simulated|From all 4,000"
    assert re.findall(rf".{{0,40}}(?<![\w.]){NUMBER}", re.sub(settings, "", text.left)) == []


def test_expected_totals_of_accounts_are_those_of_an_independent_replay(monkeypatch):
    """A menu that was not solved for is compared with no other scheme, which keeps this quick."""
    monkeypatch.setattr(tuning, "DRAWS", 1_000)
    market, today, error = drawn_case(7, has_accounts=True)
    with quietly():
        published = pm.publish(market, today, value_error=error, volume_error=VOLUME_ERROR)
        text = Text(pm.report(market, result=published, current=today, simulator=False))
    check_headline(text, market, published.printed.menu, error)
    check_today(text, market, published.printed.menu, today, error)
