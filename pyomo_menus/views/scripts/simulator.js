// Connects the page's controls to its figures.

import { drawnBuyers, statedBuyers } from "./buyers.js";
import { evaluate, sameTerms } from "./choices.js";
import { drawCurve, element, fillRows, listed, money, part, percent } from "./display.js";
import { faultOf, readPrice, writePrice } from "./fields.js";
import { asCsv, isCount, priceAt, response, withPrice } from "./prices.js";
import { brokenRules, linesOf } from "./rules.js";

/** @type {Market} */
const market = JSON.parse(part("market").textContent ?? "");
const COLUMNS = /** @type {const} */ (["exact", "expected"]);
const MOST_PINNED = 0.45; // of the window's height
const populations = { exact: statedBuyers(market), expected: drawnBuyers(market) };
const form = /** @type {HTMLFormElement} */ (part("controls"));
const slider = /** @type {HTMLInputElement} */ (part("slider"));
const download = /** @type {HTMLButtonElement} */ (part("download"));
const inputs = [...form.querySelectorAll("input")];
const fields = inputs.filter(({ type }) => type === "text");

/** @type {Prices} */
const starting = { contracts: market.contracts, rivals: market.rivals };
const before = evaluate(market, populations.exact, starting);

/** @type {(numbers: number[]) => number} */
const sumOf = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

/** @type {(menu: Menu, column: Column, rivals: Rival[]) => number[]} */
const replayed = ({ contracts, mandatory }, column, rivals) => {
  const prices = { contracts, rivals };
  return linesOf(market, evaluate({ ...market, mandatory }, populations[column], prices), prices);
};

/**
 * The page has fewer draws than those behind `menu.lines`, and may have only a sample of the types. This corrects each
 * line by its error at that menu, so that the two agree there. The correction fades with the line, to nothing at 0.
 * @type {(menu: Menu, column: Column) => (lines: number[]) => number[]}
 */
const correction = (menu, column) => {
  const ours = replayed(menu, column, market.rivals);
  const fading = (/** @type {number} */ ratio) => (Number.isFinite(ratio) ? Math.min(Math.abs(ratio), 1) : 1);
  return (lines) => lines.map((line, k) => line + (menu.lines[column][k] - ours[k]) * fading(line / ours[k]));
};
const [corrected, correctedToday] = [market, market.today ?? market].map((menu) => ({
  exact: correction(menu, "exact"),
  expected: correction(menu, "expected"),
}));

let edited = starting; // with the dropped contracts too, so that they can come back
let onOffer = starting;
/** @type {HTMLInputElement[]} */
let invalid = [];

/** @type {(input: HTMLInputElement) => Dial} */
const dialOf = (input) => {
  const { contract, ...places } = JSON.parse(input.dataset.dial ?? "");
  return { ...places, contract: market.contracts[contract]?.name, label: input.getAttribute("aria-label") };
};

let inHand = fields.find((field) => !isCount(dialOf(field)) && priceAt(starting, dialOf(field))) ?? fields.at(0);

/** The box that bars its outcome or lifts its cap, if any. @type {(field: HTMLInputElement) => HTMLInputElement | null} */
const barOf = (field) => field.parentElement?.querySelector("[name=bar]") ?? null;

/** The form is the only state. A contract is replaced only if it changed, since what buyers make of it is cached. */
const readForm = () => {
  const dropped = inputs.filter(({ name, checked }) => name === "drop" && checked).map((box) => dialOf(box).contract);
  invalid = [];
  for (const field of fields) {
    const [dial, bar] = [dialOf(field), barOf(field)];
    const [price, isDropped] = [bar?.checked ? null : readPrice(field.value, dial), dropped.includes(dial.contract)];
    field.disabled = isDropped || price === null;
    if (bar) bar.disabled = isDropped;
    const isInvalid = !isDropped && Number.isNaN(price);
    field.setAttribute("aria-invalid", `${isInvalid}`);
    if (isInvalid) invalid.push(field);
    else if (!isDropped && price !== priceAt(edited, dial)) edited = withPrice(edited, dial, price);
  }
  onOffer = { ...edited, contracts: edited.contracts.filter(({ name }) => !dropped.includes(name)) };
};

/** In all, a large sum has no cents. @type {(total: number) => string} */
const inAll = (total) => money(Number(total.toFixed(2)), market.currency, Math.abs(total) < 1000 ? 2 : 0);

/** From a sum per potential buyer. @type {(value: number) => string} */
const overall = (value) => (market.scale === 1 ? money(value, market.currency) : inAll(market.scale * value));

/** @type {(id: string, value: number, text?: string) => void} */
const show = (id, value, text = overall(value)) => {
  const output = document.getElementById(id);
  output?.replaceChildren(text);
  output?.setAttribute("data-value", `${value}`);
};

/** @type {(id: string, change: number) => void} */
const showChange = (id, change) => {
  const isNone = Math.abs(change) <= 1e-7 * market.largestValue;
  const rounded = Math.abs(sumOf(market.lines.exact)) >= 10 ? Number(change.toFixed(2)) : Number(change.toPrecision(3));
  show(id, change, isNone ? "no change" : (change > 0 ? "+" : "") + overall(market.scale === 1 ? rounded : change));
};

/** Real accounts are counted. @type {(share: number) => string} */
const howMany = (share) =>
  market.count ? (share * market.count).toLocaleString("en", { maximumFractionDigits: 1 }) : percent(share);

const showFigures = () => {
  const [now, likely] = COLUMNS.map((column) => evaluate(market, populations[column], onOffer));
  for (const column of COLUMNS) {
    const lines = corrected[column](linesOf(market, column === "exact" ? now : likely, onOffer));
    const value = sumOf(lines);
    show(column, value);
    for (const [k, line] of lines.entries()) show(`${column}-line-${k}`, line);
    showChange(`${column}-change`, value - sumOf(market.lines[column]));
    if (market.today) {
      const today = correctedToday[column](replayed(market.today, column, edited.rivals));
      showChange(`${column}-today`, value - sumOf(today));
    }
    const total = value * (market.buyers ?? 0);
    show(`${column}-total`, total, inAll(total));
  }
  const breaches = brokenRules(market, populations.exact, now).map(({ rule, by }) => {
    const size = { money: money(by, market.currency), share: percent(by), count: "" }[rule.unit];
    return element("li", `Broken${market.isSample ? " in this sample" : ""}${size && ` by ${size}`}: ${rule.text}`);
  });
  part("broken").replaceChildren(...breaches);
  part("rivals-moved").hidden = edited.rivals.every((rival, r) => sameTerms(rival, market.rivals[r]));
  showBuyers(now, likely);
};

/** @type {(now: Evaluation, likely: Evaluation) => void} */
const showBuyers = (now, likely) => {
  const takers = now.offers.map(() => /** @type {string[]} */ ([]));
  /** @type {Map<string, {from: string, to: string, share: number, types: string[]}>} */
  const moves = new Map();
  now.chosen.forEach((k, t) => {
    const [from, to, type] = [before.offers[before.chosen[t]].name, now.offers[k].name, market.types?.[t]];
    if (type) takers[k].push(type);
    if (from === to) return;
    const move = moves.get(`${before.chosen[t]} ${k}`) ?? { from, to, share: 0, types: [] };
    moves.set(`${before.chosen[t]} ${k}`, move);
    move.share += market.weights[t];
    if (type) move.types.push(type);
  });
  const rows = now.offers.map(({ name }, k) => [
    name,
    listed(takers[k]),
    howMany(now.shares[k]),
    howMany(likely.shares[k]),
  ]);
  const elsewhere = rows.splice(0, 1 + market.rivals.length).reverse();
  fillRows("takers", [...rows, ...elsewhere]);
  const largest = [...moves.values()].sort((a, b) => b.share - a.share);
  const switches = largest.map(({ from, to, share, types }) => [`${from} → ${to}`, listed(types), howMany(share)]);
  fillRows("switches", switches.length ? switches : [["Nobody", "", ""]]);
};

const showCurve = () => {
  const dial = inHand && dialOf(inHand);
  const price = dial && priceAt(onOffer, dial);
  part("curve").hidden = price === undefined;
  if (!dial || price === undefined) return;
  const top = Math.max(Number(inHand?.dataset.top), price ?? 0);
  /** @type {(column: Column, steps: number, more: number[]) => Point[]} */
  const line = (column, steps, more) => {
    const levels = [...Array.from({ length: steps + 1 }, (_, k) => (top * k) / steps), ...more].sort((a, b) => a - b);
    return response(market, populations[column], onOffer, dial, levels).map((point) => ({
      ...point,
      value: market.scale * sumOf(corrected[column](linesOf(market, point, onOffer))),
    }));
  };
  const here = price === null ? [] : [price];
  const lines = {
    expected: line("expected", isCount(dial) ? 20 : 150, here), // each level of a count takes a whole replay
    exact: line("exact", isCount(dial) ? 100 : 500, [...here, ...here.map((x) => x + 1e-5 * top)]), // a best price stands on a cliff
  };
  part("in-hand").textContent = `Profit${market.terms.length ? " with terms" : ""} against the ${dial.label}`;
  part("whose-share").textContent =
    `Share of ${market.words.buyers} ${market.words.who} take ${dial.contract ?? "one of our contracts"}`;
  drawCurve("profit-curve", "value", lines, price);
  drawCurve("share-curve", "share", lines, price);
  const step = 10 ** Math.floor(Math.log10(top / 100));
  Object.assign(slider, {
    min: dial.kind === "maxJobs" ? step : 0,
    max: top,
    step,
    value: price ?? 0,
    disabled: price === null,
  });
};

/** The figures stay in view while they leave room to work, and never cover the control that has the focus. */
const pin = () => {
  const [panel, focused] = [part("figures"), document.activeElement];
  const isPinned = panel.classList.toggle("pinned", panel.offsetHeight < MOST_PINNED * innerHeight);
  panel.parentElement?.style.setProperty("--pinned", `${isPinned ? panel.offsetHeight : 0}px`);
  return isPinned && panel.parentElement?.contains(focused) ? focused : null;
};

const uncoverFocus = () => {
  const top = pin()?.getBoundingClientRect().top ?? Infinity;
  const covered = part("figures").getBoundingClientRect().bottom - top;
  if (covered > 0) scrollBy(0, -covered - 8);
};

const refresh = () => {
  readForm();
  const faults = invalid.map((field) => `The ${dialOf(field).label} ${faultOf(field.value, dialOf(field))}.`);
  part("invalid").textContent = faults.join(" ");
  download.disabled = invalid.length > 0;
  for (const each of document.querySelectorAll(".simulator :is(#broken, #curve, .who)")) {
    each.classList.toggle("stale", invalid.length > 0);
  }
  showFigures();
  showCurve();
  if (invalid.length) for (const { id } of document.querySelectorAll("output")) show(id, NaN, "\u2013");
  uncoverFocus();
};

/** @type {(field: HTMLInputElement, price: number) => void} */
const setPrice = (field, price) => {
  field.value = writePrice(price);
  refresh();
};

const startAgain = () => {
  form.reset();
  for (const field of fields) {
    const [price, bar] = [priceAt(starting, dialOf(field)), barOf(field)];
    field.value = writePrice(price ?? (dialOf(field).kind === "maxJobs" ? Number(field.dataset.top) : 0));
    if (bar) bar.checked = price === null;
  }
  refresh();
};

for (const field of fields) {
  field.addEventListener("focus", () => {
    inHand = field;
    showCurve();
  });
  field.addEventListener("keydown", (event) => {
    const price = readPrice(field.value, dialOf(field)) + ({ ArrowUp: 1, ArrowDown: -1 }[event.key] ?? NaN);
    if (Number.isNaN(price)) return;
    event.preventDefault();
    setPrice(field, Math.max(Number(price.toPrecision(13)), 0));
  });
  barOf(field)?.addEventListener("input", () => {
    inHand = field;
  });
}
form.addEventListener("input", refresh);
form.addEventListener("submit", (event) => event.preventDefault());
form.parentElement?.addEventListener("focusin", () => requestAnimationFrame(uncoverFocus));
slider.addEventListener("input", () => {
  slider.focus({ preventScroll: true }); // a touch leaves the focus on a field, which would be scrolled into view
  if (inHand) setPrice(inHand, slider.valueAsNumber);
});
part("start-again").addEventListener("click", startAgain);
download.addEventListener("click", () => {
  const file = new Blob([asCsv(market, onOffer.contracts)], { type: "text/csv" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: "prices.csv" }).click();
});
addEventListener("resize", () => {
  showCurve();
  pin();
});
startAgain();
