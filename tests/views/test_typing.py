"""The simulator's fields under real keys and a real wheel, in Firefox and Chromium, in English and in German."""

import shutil
import socket

import pytest
from conftest import need
from marionette_driver import By, Wait
from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette

import pyomo_menus as pm

ONE_BUYER = pm.Market.from_arrays([1], [0], [[1]], [[5000]])
FIELD = "[aria-label='upfront price of A']"
OFFLINE = {  # beside Marionette's own settings, which stop updates and telemetry
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
}
SETTLED = "await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));"


class Chromium:
    def __init__(self, browser, address, locale, width):
        self.page = browser.new_page(locale=locale, viewport={"width": width, "height": 850})
        self.page.goto(address)

    def run(self, script):
        return self.page.evaluate(f"async () => {{ {script} }}")

    def retype(self, selector, text):
        field = self.page.locator(selector)
        for key in ["End", *["Backspace"] * len(field.input_value())]:
            field.press(key)
        self.page.keyboard.type(text)

    def scroll_over(self, selector):
        self.page.hover(selector)
        self.page.mouse.wheel(0, -120)


class Firefox:
    def __init__(self, driver, address, locale, width):
        self.driver = driver
        driver.set_pref("intl.accept_languages", locale)
        driver.switch_to_window(driver.open(type="tab", focus=True)["handle"])
        driver.set_window_rect(width=width, height=950)
        driver.navigate(address)
        Wait(driver).until(lambda _: self.run("return document.querySelector('output').textContent"))

    def run(self, script):
        return self.driver.execute_script(f"return (async () => {{ {script} }})()", sandbox=None)

    def retype(self, selector, text):
        field = self.driver.find_element(By.CSS_SELECTOR, selector)
        field.send_keys(Keys.END + Keys.BACK_SPACE * len(field.get_property("value")) + text)

    def scroll_over(self, selector):
        target = self.driver.find_element(By.CSS_SELECTOR, selector)
        self.driver.actions.sequence("wheel", "wheel").scroll(0, 0, 0, -120, origin=target).perform()


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    need(path := shutil.which("firefox-esr") or shutil.which("firefox"), "firefox")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    folder = tmp_path_factory.mktemp("firefox")
    driver = Marionette(
        bin=path, port=port, headless=True, prefs=OFFLINE, workspace=str(folder), gecko_log=str(folder / "log")
    )
    driver.start_session()
    yield driver
    driver.cleanup()


@pytest.fixture(params=[Firefox, Chromium])
def show(request, tmp_path):
    browser = request.getfixturevalue("firefox" if request.param is Firefox else "browser")

    def show(html, locale="en-US", width=1280):
        (path := tmp_path / "page.html").write_text(html, encoding="utf-8")
        return request.param(browser, path.as_uri(), locale, width)

    return show


def on_screen(page):
    """The field, the profit, any complaint, and the price in the file that Download makes."""
    return page.run(f"""
        let saved;
        URL.createObjectURL = file => {{ saved = file; return "#" }};
        HTMLAnchorElement.prototype.click = () => {{}};
        download.click();
        const listed = saved ? Number((await saved.text()).split("\\n")[1].split(",")[2]) : null;
        return [document.querySelector("{FIELD}").value, exact.textContent, invalid.textContent, listed];""")


@pytest.mark.parametrize("locale", ["de-DE", "en-US"])
def test_what_is_computed_and_downloaded_is_what_is_on_the_screen(show, locale):
    page, is_german = show(pm.explore(ONE_BUYER, pm.Menu([pm.Contract("A", "a0", 2.125)])), locale), locale == "de-DE"
    assert on_screen(page) == ["2.1250" if is_german else "2.125", "2.125", "", 2.125]
    typed = {"": None, "1,5": 1.5, "27.25": 27.25, "1,500": None, "1.500": None if is_german else 1.5, "1 2": None}
    for text, price in typed.items():
        page.retype(FIELD, text)
        field, profit, complaint, listed = on_screen(page)
        assert (field, profit, listed) == (text, f"{price:.2f}" if price else "\N{EN DASH}", price)
        assert complaint.startswith("The upfront price of A ") == (price is None)


def test_scrolling_changes_no_price(show):
    page = show(pm.explore(ONE_BUYER, pm.Menu([pm.Contract("A", "a0", 2000)])))
    for selector in (FIELD, "#slider"):
        page.run(f'document.querySelector("{selector}").focus()')
        page.scroll_over(selector)
        page.run(SETTLED)
        assert on_screen(page) == ["2000", "2,000.00", "", 2000]


@pytest.mark.parametrize(("width", "rules"), [(390, 2), (390, 12), (1280, 5)])
def test_the_pinned_figures_hide_no_broken_rule_and_no_field_in_use(show, automl, width, rules):
    market = automl.replace(rules=[f"max_bill({cap})" for cap in range(rules)])
    menu = pm.Menu(pm.Contract(f"C{k}", action, 30) for k, action in enumerate(market.actions * 2))
    page = show(pm.explore(market, menu, current=menu, buyers=100), width=width)
    assert page.run("return [broken.children.length, broken.scrollHeight - broken.clientHeight]") == [rules, 0]
    for name in ("upfront price of C3", "bar good in C2"):
        assert page.run(f"""
            const control = document.querySelector("[aria-label='{name}']");
            scrollBy(0, control.getBoundingClientRect().y - 20);
            control.focus({{preventScroll: true}});
            {SETTLED}
            const {{x, y}} = control.getBoundingClientRect();
            return document.elementFromPoint(x + 6, y + 4) === control;""")
