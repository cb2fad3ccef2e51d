"""Measure how long the simulator takes to answer a changed price: python -m benchmarks.simulator"""

import shutil

import numpy as np
from playwright.sync_api import sync_playwright

import pyomo_menus as pm

CHANGE = """input => {
    input.focus();
    const began = performance.now();
    input.value = (Number(input.value) * 1.01 + 0.01).toFixed(2);
    input.dispatchEvent(new Event("input", {bubbles: true}));
    document.body.getBoundingClientRect();
    return performance.now() - began;
}"""


def main() -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for outcomes in (5, 20):
            market, page = pm.random_market("uniform", 5_000, 6, outcomes, 101), browser.new_page()
            prices = np.median(market.full_values, axis=0)
            menu = pm.Menu(pm.Contract(f"C{a}", action, prices[a]) for a, action in enumerate(market.actions))
            page.set_content(pm.explore(market.replace(rules=["min_gross_margin(0.1)"]), menu))
            fields = page.get_by_role("textbox").all()
            times = [field.evaluate(CHANGE) for field in fields[:: len(fields) // 30]]
            print(f"{outcomes} outcomes: median {np.median(times):.0f} ms, most {max(times):.0f}")


if __name__ == "__main__":
    main()
