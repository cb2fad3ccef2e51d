// Reading and changing one price, what would happen at each level of it, and the price list as a file.

import { evaluate, offerOf, uses } from "./choices.js";

/** Undefined if its contract was dropped. @type {(prices: Prices, dial: Dial) => number | null | undefined} */
export const priceAt = (prices, { rival, contract, draw = 0, outcome }) => {
  if (rival !== undefined) return prices.rivals[rival].price;
  const own = prices.contracts.find(({ name }) => name === contract);
  return outcome === undefined ? own?.upfront : own?.draws[draw].prices[outcome];
};

/** @type {(prices: Prices, dial: Dial, price: number | null) => Prices} */
export const withPrice = ({ contracts, rivals }, dial, price) => {
  const { draw = 0, outcome } = dial;
  return {
    rivals: rivals.map((rival, r) => (r === dial.rival ? { ...rival, price: price ?? 0 } : rival)),
    contracts: contracts.map((contract) => {
      if (contract.name !== dial.contract) return contract;
      const changed = structuredClone(contract);
      if (outcome === undefined) changed.upfront = price ?? 0;
      else changed.draws[draw].prices[outcome] = price;
      return changed;
    }),
  };
};

/**
 * The sales at each level of one price, and the share that takes its contract, or for a rival's price any of ours.
 * Each buyer's best other offer is found once.
 * @type {(market: Market, buyers: Buyers, prices: Prices, dial: Dial, levels: number[]) =>
 *   (Sales & {price: number, share: number})[]}
 */
export const response = (market, buyers, prices, dial, levels) => {
  const { draw = 0, outcome = -1 } = dial;
  const rivals = prices.rivals.filter((_, r) => r !== dial.rival);
  const others = evaluate(market, buyers, {
    rivals,
    contracts: prices.contracts.filter((c) => c.name !== dial.contract),
  });
  const contract = prices.contracts.find(({ name }) => name === dial.contract);
  const own = offerOf(market, buyers, contract ?? prices.rivals[dial.rival ?? 0]);
  const [now, outcomes, ours] = [priceAt(prices, dial) ?? null, market.outcomes.length, Number(Boolean(contract))];
  const { probability = 1, action = 0 } = contract?.draws[draw] ?? {};
  // Each figure is a sum of steps: a buyer adds to it at the first level, and takes that back where it stops or leaves.
  const sums = Array.from({ length: 5 }, () => new Float64Array(levels.length + 1));
  const [margins, payers, surpluses, customers, shares] = sums;
  /** @type {(steps: Float64Array, end: number, until: number, after?: number) => void} */
  const add = (steps, end, until, after = 0) => {
    steps[0] += until;
    steps[end] += after - until;
  };
  for (let i = 0; i < buyers.weights.length; i++) {
    // An upfront price is paid like the usage price of a certain outcome that is worth nothing.
    const chance = outcome < 0 ? 1 : probability * buyers.odds[i][action * outcomes + outcome];
    const value = outcome < 0 ? 0 : buyers.values[i * outcomes + outcome];
    const pays = (/** @type {number | null} */ price) => (outcome < 0 || uses(market, value, price) ? chance : 0);
    const [other, weight] = [others.offers[others.chosen[i]], buyers.weights[i]];
    const lead = own.utility[i] - pays(now) * (value - (now ?? 0)) - other.utility[i];
    const fallback = other.payment[i] - other.cost;
    const extra = own.payment[i] - own.cost - ours * pays(now) * (now ?? 0) - fallback;
    const leaves = countWhile(levels, (price) => {
      const gain = lead + pays(price) * (value - price);
      return gain > buyers.tolerances[i] || (gain >= -buyers.tolerances[i] && extra + ours * pays(price) * price > 0);
    });
    const stops = Math.min(leaves, countWhile(levels, pays));
    add(margins, leaves, weight * (fallback + extra), weight * fallback);
    add(payers, stops, weight * chance);
    add(surpluses, leaves, weight * (lead + other.utility[i]), weight * other.utility[i]);
    add(surpluses, stops, weight * chance * value);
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
  for (let high = levels.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (holds(levels[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
};

/** As files/price_lists.py reads it. @type {(market: Market, contracts: Contract[]) => string} */
export const asCsv = ({ actions, priceList: { header, hasProbability, settings } }, contracts) => {
  const rows = contracts.flatMap(({ name, upfront, draws }) =>
    draws.map(({ action, probability, prices }) => [
      ...[name, actions[action], upfront, ...(hasProbability ? [probability] : [])],
      ...[...prices.map((price) => price ?? "barred"), ...settings],
    ]),
  );
  // An apostrophe stops a spreadsheet from running a name as a formula.
  /** @type {(cell: string | number) => string} */
  const written = (cell) =>
    typeof cell === "number" ? `${cell}` : `"${cell.replace(/^(?=[\t\r]|'*[-=+@])/, "'").replaceAll('"', '""')}"`;
  return `\ufeff${[header, ...rows].map((row) => `${row.map(written).join(",")}\r\n`).join("")}`;
};
