"""Tables of choices, as users bring them."""

from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, quietly

import pyomo_menus as pm
from pyomo_menus.estimation.choices.table import Layout, read_choices
from pyomo_menus.files.cells import Dialect

INPUTS = ROOT / "tests" / "inputs"
MARKET = pm.Market.from_arrays(
    [1], [1, 2], [[0.5, 0.5], [0.1, 0.9]], [[10, 30]], actions=["quick", "thorough"], outcomes=["poor", "good"]
)
TABLE = """buyer,task,action,upfront,poor,good,chosen
1041,1,quick,12.5,0,barred,no
1041,1,thorough,40,0,0,yes
7,1,quick,9,0,0,no
1041,2,thorough,25,0,60,no
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, encoding="utf-8", must_choose=None, **layout):
    Path("choices.csv").write_text(text, encoding)
    return read_choices("choices.csv", MARKET, Layout(**layout), Dialect(), must_choose=must_choose)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace(",", ";").replace("12.5", "12,50 €").replace("yes", "Won").replace("no", "LOST"), "utf-16"),
        ("Our survey\n\n" + TABLE.upper().replace("YES", "1").replace("NO", "0.0"), "utf-8-sig"),
        (TABLE.replace("yes", "x").replace("no", "").replace("good", "usage price: good"), "utf-8"),
        (TABLE.replace("buyer", "Respondent").replace("upfront", "price") + "7,1,none,,,,yes\n", "utf-8"),
    ],
)
def test_one_table_however_it_is_written(text, encoding):
    table = read(text, encoding)
    tasks = table.tasks
    assert (table.names, tasks.buyer.tolist(), tasks.chosen.tolist()) == (["1041", "7"], [0, 0, 1], [2, 0, 0])
    assert tasks.upfront.tolist() == [[12.5, 25, 9], [40, np.inf, np.inf]]
    assert tasks.usage[:, 0].tolist() == [[0, 0, 0], [np.inf, 60, 0]]
    assert tasks.action[0].tolist() == [0, 1, 0]
    assert [each[:4].tolist() for each in table.places] == [[1, 2, 1, 1], [0, 0, 2, 1]]


@pytest.mark.parametrize("layout", [{}, {"chosen": "won", "upfront": "price"}])
def test_quotes_are_read_as_choices(layout):
    tasks = read((INPUTS / "quotes.csv").read_text(), action="quick", **layout).tasks
    assert (tasks.buyers, tasks.upfront[0, tasks.chosen > 0].tolist()) == (6, [10, 20, 15, 25])


@pytest.mark.parametrize(
    "chosen", [None, ["buy_at_10", "buy_at_20", "buy_at_30"], {"buy_at_10": 10, "buy_at_20": 20, "buy_at_30": 30}]
)
def test_a_yes_or_no_at_each_price(chosen):
    tasks = read((INPUTS / "gabor_granger.csv").read_text(), action="thorough", chosen=chosen).tasks
    assert tasks.upfront.tolist() == [[10, 20, 30] * 4]
    assert np.bincount(tasks.buyer, tasks.chosen).tolist() == [2, 1, 3, 0]


def test_a_price_that_was_not_asked_is_no_refusal():
    tasks = read("Q1 buy at $9.99?,Q2 buy at $20?\nno,\nyes,no\n", action="quick").tasks
    assert (tasks.upfront.tolist(), tasks.buyer.tolist()) == ([[9.99, 9.99, 20]], [0, 1, 1])


def test_the_totals_of_a_price_test():
    table = read("buyer,task,price,won,count\nA,1,10,yes,30\nA,2,10,no,70\nB,1,20,no,100\n", action="quick")
    assert (table.counts.tolist(), table.tasks.buyer.tolist(), table.names) == ([30, 70, 100], [0, 1, 2], [None] * 3)


def test_totals_that_happen_to_be_equal_are_no_history():
    rows = "A,1,10,yes,50\nA,2,10,no,50\nB,1,20,no,1\nB,2,5,yes,1\n"
    table = read("buyer,task,price,won,count\n" + rows, action="quick")
    assert (table.counts.tolist(), table.names) == ([50, 50, 1], [None, None, "B"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("over_18,buy_at_10,buy_at_20\nyes,yes,no\n", "'over_18' is ignored"),
        ("customer,price,won\nAcme,10,yes\nAcme,20,no\n", "'customer' is ignored.*--buyer"),
        ("price,won\n10,\n20,lost\n", "others are empty .1, the first in row 2"),
    ],
)
def test_what_may_be_misread_is_questioned(text, message):
    with pytest.warns(pm.MenuWarning, match=message):
        assert read(text, action="quick").tasks.upfront.tolist() == [[10, 20]]


@pytest.mark.parametrize(
    ("layout", "message"),
    [({"buyer": ["a"]}, "in text"), ({"chosen": 3}, "in text"), ({"action": "quick"}, "leave out")],
)
def test_an_option_is_not_dropped(layout, message):
    with pytest.raises(pm.InputError, match=message):
        read(TABLE, **layout)


@pytest.mark.parametrize("name", ["quotes.csv", "gabor_granger.csv"])
def test_learn_takes_what_estimate_refuses(name, cli):
    with pytest.raises(pm.InputError, match=r"looks like choices, not values.*pm\.learn"):
        pm.estimate([{"action": "a", "score": 1, "cost": 1}], INPUTS / name)
    with pytest.warns(pm.MenuWarning, match="too few to hold any out"):
        fit = pm.learn(MARKET, INPUTS / name, action="thorough", iterations=1)
    cheap, dear = (np.mean(fit.market.full_values[:, 1] >= price) for price in (10, 300))
    assert cheap > 0.7 > 0.01 > dear


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("date", "2026-01-05", "2026-02-05"),
        ("Sent", "5.1.26", "5.2.26"),
        ("Sent", "2026/1/5", "2026/2/5"),
        ("Sent", "5-Jan-26", "5-Feb-26"),
        ("Sent", "January 5 2026", "February 5 2026"),
        ("Quote no", 1, 2),
    ],
)
def test_a_column_that_tells_occasions_apart_is_used(heading, first, second):
    text = f"buyer,{heading},price,won\nAcme,{first},20,no\nAcme,{second},10,yes\n"
    with pytest.warns(pm.MenuWarning, match=f"separate offer for each '{heading}'"):
        tasks = read(text, action="quick").tasks
    assert (tasks.buyer.tolist(), tasks.upfront.tolist(), tasks.chosen.tolist()) == ([0, 0], [[20, 10]], [0, 1])
    with quietly():
        assert read(text, action="quick", task="buyer").tasks.upfront.tolist() == [[20], [10]]


def test_the_date_of_a_sale_divides_no_task():
    with quietly():
        tasks = read("buyer,action,price,won,signed\nA,quick,10,yes,2026-01-05\nA,thorough,20,no,\n").tasks
    assert (tasks.upfront.tolist(), tasks.chosen.tolist()) == ([[10], [20]], [1])


@pytest.mark.parametrize(("volume", "fee"), [('"1,200"', "99.5"), ("1.200", '"99,5"')])
def test_the_fees_tell_the_decimal_mark_of_the_volumes(volume, fee):
    tasks = read(f"tickets,fee,won\n{volume},{fee},yes\n", action="quick", volume="tickets").tasks
    assert (tasks.volume.tolist(), tasks.fee.tolist()) == ([1200], [[99.5]])


def test_occasions_that_are_in_doubt_are_asked_about():
    with pytest.raises(pm.InputError, match=r"'month', 'round' may each tell.*--task"):
        read("buyer,month,round,price,won\nA,1,1,30,no\nA,1,2,20,no\nA,2,2,10,yes\n", action="quick")
    with pytest.warns(pm.MenuWarning, match="one contract at several prices.*--task"):
        read("buyer,price,won\nA,20,no\nA,10,yes\n", action="quick")


def test_an_attribute_in_words_is_not_ignored_in_silence():
    with pytest.warns(pm.MenuWarning, match="'support' is ignored.*an action of its own"):
        read("support,price,won\nbasic,10,yes\nbasic,20,no\nfull,20,yes\n", action="quick")


def test_a_buyer_is_one_in_any_case_but_a_key_is_exact():
    names = ["Acme", "acme", "001xA000002b", "001xa000002B"]
    text = "buyer,task,price,won\n" + "".join(f"{name},{k},10,yes\n" for k, name in enumerate(names))
    with pytest.warns(pm.MenuWarning, match="one buyer .1, such as 'Acme' and 'acme'"):
        assert read(text, action="quick").tasks.buyer.tolist() == [0, 0, 1, 2]


def survey(answers):
    return "task,action,price,chosen\n" + "".join(
        f"{k},quick,10,{a}\n{k},thorough,20,{b}\n" for k, (a, b) in enumerate(answers)
    )


@pytest.mark.parametrize(
    ("answer", "skipped", "times"), [(("x", ""), ("", ""), 1), ((1, 0), (0, 0), 1), ((1, 0), ("", ""), 9)]
)
def test_a_skipped_task_does_not_show_that_buyers_could_decline(answer, skipped, times):
    text = survey([answer] * 30 + [skipped] * times)
    with pytest.warns(pm.MenuWarning, match=f"nothing chosen are left out .{times} of.*--may-decline"):
        tasks = read(text).tasks
    assert (tasks.must_choose, len(tasks)) == (True, 30)
    with quietly():
        tasks = read(text, must_choose=False).tasks
    assert (tasks.must_choose, len(tasks)) == (False, 30 + times)


def test_many_refusals_or_a_row_for_none_show_that_buyers_could_decline():
    text = survey([(1, 0)] * 30 + [(0, 0)] * 5)
    assert not read(text).tasks.must_choose
    with pytest.warns(pm.MenuWarning, match="left out .5 of 35"):
        assert read(text, must_choose=True).tasks.must_choose
    with_none = survey([(1, 0)] * 30 + [(0, 0)]) + "30,none,,1\n"
    assert not read(with_none).tasks.must_choose
    with pytest.raises(pm.InputError, match="no row for walking away"):
        read(with_none, must_choose=True)


def test_a_misspelt_outcome_is_not_free_in_silence():
    with pytest.warns(pm.MenuWarning, match="'god' is ignored"):
        read(TABLE.replace("good", "god"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("barred,no", "barred,yes"), r"row 3, column G \(chosen\): row 2 is chosen in the same task"),
        (TABLE.replace("7,1,quick", "7,1,quikc"), r"row 4, column C \(action\): unknown action 'quikc'. Did you mean"),
        (TABLE.replace("yes", "pending"), "row 3, .* 'pending' is not yes or no"),
        (TABLE.replace("yes", "no"), "nobody bought"),
        (TABLE.replace("0,no", "0,yes"), "everybody bought"),
        (TABLE.replace("40", "-40"), "row 3, .* is negative"),
        (TABLE.replace("60", ""), "row 5, .* the cell is empty"),
        (TABLE.splitlines()[0], "has no choices"),
        ("price,won\n1,yes\n", "no column 'action'.*--action"),
        ("action,price\nquick,1\n", "no column 'chosen'.*--chosen"),
        ("action,won\nquick,1\n", "no column 'upfront'.*--upfront"),
        ("action,price,won,count\nquick,1,yes,2.5\n", "row 2, .* give a whole one"),
        ("task,action,price,won,count\n1,quick,1,yes,2\n1,quick,2,no,3\n", "row 3, .* row 2 has another count"),
        ("action,price,won,usage\nquick,1,yes,mandatory\n", "only from voluntary usage"),
        ("action,buy 2 at 10\nquick,yes\n", "one clear price"),
        ("action,buy_at_500,buy_at_1k\nquick,yes,no\n", r"\(buy_at_1k\): .* one clear price"),
        ("action,buy_1,buy_2\nquick,yes,no\n", "may number questions"),
        ("action,Q1_1,question_2,over_18\nquick,yes,no,no\n", "no column 'upfront'.*--chosen"),
        ("action,buy_at_5,buy_at_9\nquick,yes,Maybe\n", r"row 2, .*buy_at_9.* 'Maybe' is not yes or no"),
        ("action,price,won,count\nquick,1,yes,100\nquick,1,no,900000\n", "only 1 in 9,001 bought"),
    ],
)
def test_a_bad_table_names_the_row_or_the_cause(text, message):
    Path("choices.csv").write_text(text)
    with pytest.raises(pm.InputError, match=message):
        pm.learn(MARKET, "choices.csv")
