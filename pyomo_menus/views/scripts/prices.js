// Reading and changing one price, what would happen at each level of it, and the price list as a file.

import { countOf, evaluate, isRival, jobsOf, offerOf, uses } from "./choices.js";

/** Whether it is a number of jobs or outcomes, and no sum of money. @type {(dial: Dial) => boolean} */
export const isCount = ({ kind }) => kind === "included" || kind === "maxJobs";

/** @type {(prices: Prices, dial: Dial) => Contract | undefined} */
const sellerAt = ({ contracts, rivals }, { rival, contract }) =>
  rival === undefined ? contracts.find(({ name }) => name === contract) : rivals[rival];

/**
 * Null for a bar, or for no cap on jobs. Undefined if its contract was dropped.
 * @type {(prices: Prices, dial: Dial) => number | null | undefined}
 */
export const priceAt = (prices, dial) => {
  const [seller, { kind, draw = 0, outcome = 0 }] = [sellerAt(prices, dial), dial];
  if (kind === "usage") return seller?.draws[draw].prices[outcome];
  return kind === "included" ? seller?.included[outcome] : seller?.[kind];
};

/** @type {(prices: Prices, dial: Dial, price: number | null) => Prices} */
export const withPrice = (prices, dial, price) => {
  const [old, { kind, draw = 0, outcome = 0 }] = [sellerAt(prices, dial), dial];
  /** @type {<Seller extends Contract>(seller: Seller) => Seller} */
  const changed = (seller) => {
    if (seller !== old) return seller;
    const copy = { ...seller, draws: structuredClone(seller.draws), included: [...seller.included] };
    if (kind === "usage") copy.draws[draw].prices[outcome] = price;
    else if (kind === "included") copy.included[outcome] = price ?? 0;
    else Object.assign(copy, { [kind]: price });
    return copy;
  };
  return { contracts: prices.contracts.map(changed), rivals: prices.rivals.map(changed) };
};

/** The same as `response`, by a replay at each level. @type {typeof response} */
const replayedResponse = (market, buyers, prices, dial, levels) =>
  levels.map((price) => {
    const { offers, shares, profit, customers, surplus } = evaluate(market, buyers, withPrice(prices, dial, price));
    const taken = shares.filter((_, k) => offers[k].contract && [undefined, offers[k].name].includes(dial.contract));
    return { price, profit, customers, surplus, share: taken.reduce((sum, share) => sum + share, 0) };
  });

/**
 * The sales at each level of one price, and the share that takes its contract, or for a rival's price any of ours.
 * Each buyer's best other offer is found once.
 * @type {(market: Market, buyers: Buyers, prices: Prices, dial: Dial, levels: number[]) =>
 *   (Sales & {price: number, share: number})[]}
 */
export const response = (market, buyers, prices, dial, levels) => {
  if (isCount(dial)) return replayedResponse(market, buyers, prices, dial, levels);
  const { kind, draw = 0, outcome = 0 } = dial;
  const rivals = prices.rivals.filter((_, r) => r !== dial.rival);
  const others = evaluate(market, buyers, {
    rivals,
    contracts: prices.contracts.filter((c) => c.name !== dial.contract),
  });
  const seller = /** @type {Contract} */ (sellerAt(prices, dial));
  const [own, ours] = [offerOf(market, buyers, seller), Number(!isRival(seller))];
  const [now, outcomes, isMandatory] = [
    priceAt(prices, dial) ?? null,
    market.outcomes.length,
    market.mandatory && ours > 0,
  ];
  /** How many times buyer i would pay this price in a period. @type {(i: number) => number} */
  const timesPaid = (i) => {
    if (kind !== "usage") return kind === "fee" ? 1 : jobsOf(buyers, i, seller);
    const count = seller.draws[draw].probability * countOf(buyers, i, seller, seller.draws[draw], outcome);
    return Math.max(count - seller.included[outcome], 0);
  };
  // Each figure is a sum of steps: a buyer adds to it at the first level, and takes that back where it stops or leaves.
  const sums = Array.from({ length: 5 }, () => new Float64Array(levels.length + 1));
  const [margins, payers, surpluses, customers, shares] = sums;
  /** @type {(steps: Float64Array, end: number, until: number, after?: number) => void} */
  const add = (steps, end, until, after = 0) => {
    steps[0] += end ? until : after;
    if (end) steps[end] += after - until;
  };
  for (let i = 0; i < buyers.weights.length; i++) {
    // A fee or an upfront price is paid like the usage price of an outcome that is worth nothing and cannot be refused.
    const times = timesPaid(i);
    const value = kind === "usage" ? buyers.values[i * outcomes + outcome] : 0;
    const pays = (/** @type {number | null} */ price) =>
      uses(isMandatory || kind !== "usage", value, price) ? times : 0;
    const [other, weight] = [others.offers[others.chosen[i]], buyers.weights[i]];
    const lead = own.utility[i] - pays(now) * (value - (now ?? 0)) - other.utility[i];
    const fallback = other.payment[i] - other.cost[i];
    const extra = own.payment[i] - own.cost[i] - ours * pays(now) * (now ?? 0) - fallback;
    const leaves = countWhile(levels, (price) => {
      const gain = lead + pays(price) * (value - price);
      return gain > buyers.tolerances[i] || (gain >= -buyers.tolerances[i] && extra + ours * pays(price) * price > 0);
    });
    const stops = Math.min(leaves, countWhile(levels, pays));
    add(margins, leaves, weight * (fallback + extra), weight * fallback);
    add(payers, stops, weight * times);
    add(surpluses, leaves, weight * (lead + other.utility[i]), weight * other.utility[i]);
    add(surpluses, stops, weight * times * value);
    add(customers, leaves, weight * own.serves, weight * other.serves);
    add(shares, leaves, weight * ours, ours || !other.contract ? 0 : weight);
  }
  for (const steps of sums) for (let k = 1; k < levels.length; k++) steps[k] += steps[k - 1];
  return levels.map((price, k) => ({
    price,
    profit: margins[k] + ours * payers[k] * price,
    surplus: surpluses[k] - payers[k] * price,
    customers: customers[k],
    share: Math.max(shares[k], 0),
  }));
};

/**
 * By bisection, for a test that fails from some level on.
 * @type {(levels: number[], holds: (level: number) => unknown) => number}
 */
const countWhile = (levels, holds) => {
  let low = 0;
  for (let high = levels.length; low < high;) {
    const middle = (low + high) >> 1;
    if (holds(levels[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
};

/** As files/price_lists.py reads it. @type {(market: Market, contracts: Contract[]) => string} */
export const asCsv = ({ actions, priceList: { headers, openTo, settings } }, contracts) => {
  const isFull = contracts.some((c) => c.fee || c.maxJobs || c.openTo.length || c.included.some(Boolean));
  const isLottery = contracts.some(({ draws }) => draws.length > 1 || draws[0].probability < 1);
  const header = [...headers[isFull ? "full" : "plain"]];
  if (isLottery) header.splice(isFull ? 4 : 3, 0, "probability");
  const rows = contracts.flatMap(({ name, fee, upfront, draws, included, maxJobs }) =>
    draws.map(({ action, probability, prices }) => [
      ...[name, actions[action], ...(isFull ? [fee] : []), upfront, ...(isLottery ? [probability] : [])],
      ...prices.map((price) => price ?? "barred"),
      ...(isFull ? [...included, maxJobs, openTo[name]].map((cell) => cell || "") : []),
      ...settings,
    ]),
  );
  const filled = (/** @type {(string | number)[]} */ row) =>
    row.filter((_, c) => !rows.length || rows.some((each) => each[c] !== ""));
  // An apostrophe stops a spreadsheet from running a name as a formula.
  /** @type {(cell: string | number) => string} */
  const written = (cell) =>
    typeof cell === "number" ? `${cell}` : `"${cell.replace(/^(?=[\t\r]|'*[-=+@])/, "'").replaceAll('"', '""')}"`;
  return `\ufeff${[header, ...rows].map((row) => `${filled(row).map(written).join(",")}\r\n`).join("")}`;
};
