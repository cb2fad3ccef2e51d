"""What the report tells a seller with accounts. test_report_figures.py checks each figure."""

import html
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import quietly

import pyomo_menus as pm
from pyomo_menus.studies.stress import LEARNED
from pyomo_menus.views import alternatives, bills
from pyomo_menus.views.basis import Basis
from pyomo_menus.views.units import Units

TWO = pm.Market.from_arrays([1, 1], [0.5], [[1]], [[2.8], [1]], volumes=[10, 100], types=["shop", "bank"])
FLAT = pm.Menu([pm.Contract("Flat", "a0", fee=20)])


def words(page):
    text = re.sub(r"<style>.*</style>|<script.*</script>|<[^>]*>", " ", page, flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def test_the_command_speaks_in_the_sellers_words_and_for_all_its_accounts(cli):
    pm.write_market(TWO.replace(rules=["capacity(a0,1)"]), "m.json")
    pm.save(FLAT, "today.csv")
    names = "--buyer-word", "<i>company", "--job-word", "batch", "--period-word", "<u>week", "--currency", "$"
    cli("report", "m.json", "--current", "today.csv", *names)
    text = words(page := Path("report.html").read_text(encoding="utf-8"))
    assert "<i>" not in page and "<u>" not in page
    assert not re.findall(r"(?i)\b(?:buyer|account|job|period)s?\b|[a-z]\.(?-i:[A-Z])", text)
    assert "profit of $73.00 per <u>week from all 2 <i>companies" in text  # each pays all that it would
    assert "Customers 2 Batches 110 Revenue $128.00 Cost $55.00 Profit $73.00" in text
    assert "bank 100 batches $20.00 Flat $100.00" in text
    assert "At today's prices we serve 1 <i>company at a loss. That loss is $30.00 per <u>week." in text
    assert "At the new prices we serve no <i>company at a loss." in text
    assert "A subscription alone $50.00" in text and "A price for each batch alone $55.00" in text
    assert "each <i>company's number of batches by 20%" in text and "At most 100% of all batches" in text


def test_hundreds_of_accounts_get_a_summary_and_the_largest_cases_and_are_no_sample(budget):
    market = pm.Market.from_arrays(np.ones(300), [0.5], [[1]], np.full((300, 1), 30.0), volumes=np.arange(1, 301))
    with quietly():
        result = pm.publish(market, pm.Menu([pm.Contract("A", "a0", 30)]))
        text = words(pm.report(market, result=result, current=FLAT, volume_error=0.1, simulator=False))
    assert "Would pay more 300 accounts 6,000 1,354,500 +1,348,500" in text
    assert "Would pay more: the largest 8 of 300 Account Today New Change t299 300 jobs 20.00 Flat 9,000" in text
    assert "we serve 260 accounts at a loss. That loss is 16,965 per period" in text
    assert "number of jobs by 10%" in text and "sample" not in text and "t200" not in text


@pytest.mark.parametrize(
    ("charges", "titles"),
    [
        (None, ["A subscription alone", "A price for each job alone", "A price for each result alone"]),
        ("fee+usage", ["A subscription alone", "A price for each result alone"]),
        ("fee", []),
    ],
)
def test_the_simpler_menus_have_one_of_the_kinds_of_price_allowed(charges, titles):
    *alone, single = alternatives.simpler_schemes(
        Basis(TWO), pm.solve(TWO, charges=charges), alternatives.Budget({}, 4, 0)
    )
    assert [each.title for each in alone] == titles and single.title.startswith("A single contract")


def test_fees_are_published_on_their_own_step():
    text = words(pm.report(TWO, charges="fee", fee_step=30, simulator=False))
    assert "A: 90.00 per period" in text and "A subscription alone (recommended) 40.00" in text


def test_a_bill_that_hardly_moves_is_the_same_and_a_type_of_no_weight_is_nobody():
    market = TWO.replace(weights=[1, 0])
    today, new = (pm.evaluate(market, pm.Menu([pm.Contract("A", "a0", fee=fee)])) for fee in (20, 20.05))
    assert [(each.kind, each.share) for each in bills.changes(today, new)] == [("same", 1)]
    assert not bills.losses(today).largest


@pytest.mark.parametrize(("weights", "buyers", "count"), [([1, 1], None, 2), ([1, 3], None, None), ([1, 1], 50, 50)])
def test_weights_that_differ_say_nothing_of_the_number_of_accounts(weights, buyers, count):
    units = Units.of(TWO.replace(weights=weights), count=buyers)
    assert (units.count, units.is_census) == (count, count == 2)


def test_respondents_and_learned_types_are_no_real_accounts():
    assert (
        Units.of(TWO, is_sample=True).count is Units.of(TWO.replace(description=f"{LEARNED} 9 choices")).count is None
    )


@pytest.mark.parametrize("word", ["", " ", "a/b/c", "a/", 3])
def test_a_bad_word_is_refused(word):
    assert Units.of(TWO, job_word="person / people").jobs == "people"
    with pytest.raises(pm.InputError, match=r"job_word is .* give a short noun"):
        pm.report(TWO, job_word=word)


def test_pictures_show_fees_and_conditions():
    menu = pm.Menu([pm.Contract("A", "a0", 0.25, fee=20, included={"q0": 5}, max_jobs=50)])
    labels = [plot(pm.evaluate(TWO, menu)).get_yticklabels()[0].get_text() for plot in (pm.plot_menu, pm.plot_envy)]
    plt.close("all")
    assert " ".join(labels[0].split()) == "A: a0 a fee of 20.00, and 0.25 upfront includes 5 q0; at most 50 jobs"
    assert labels[1].startswith("A brings 27.50")


def test_a_rival_called_rival_is_named_once():
    market = TWO.replace(rivals=[pm.Rival("rival", like="a0", fee=1, max_jobs=10)])
    text = words(pm.explore(market, FLAT))
    assert "The rival fee" in text and "rival rival" not in text


def test_tables_say_that_a_capacity_counts_jobs(capsys):
    market = TWO.replace(rules=["capacity(a0,0.5)"])
    result = pm.solve(market)
    for thing in (market, result, pm.evaluate(market, FLAT), result.rule_costs()):
        pm.show(thing)
        assert "At most 50% of all jobs" in capsys.readouterr().out
