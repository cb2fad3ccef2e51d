// The built-in rules' `excess` and the terms' `score`, as domain/ has them.

import { countOf, jobsOf, keptRank, sameTerms, uses } from "./choices.js";

/** @typedef {{market: Market, buyers: Buyers, evaluation: Evaluation, unkept: Contract[]}} Context */

/** @type {(rule: Declaration, draw: Draw) => boolean} */
const concerns = (rule, draw) => rule.action === undefined || draw.action === rule.action;

/** @type {(rule: Declaration, context: Context) => Contract[]} */
const limited = (rule, { unkept }) => unkept.filter((contract) => contract.draws.some((draw) => concerns(rule, draw)));

/** The share of all jobs that get the action. @type {(rule: Declaration, context: Context) => number} */
const served = (rule, { buyers, evaluation: { chosen, offers } }) => {
  let [run, all] = [0, 0];
  chosen.forEach((k, i) => {
    const { contract } = offers[k];
    all += buyers.weights[i] * buyers.volumes[i];
    for (const draw of contract?.draws ?? []) {
      if (contract && concerns(rule, draw)) run += buyers.weights[i] * draw.probability * jobsOf(buyers, i, contract);
    }
  });
  return run / (all || 1);
};

/** @type {Record<string, (rule: Declaration, context: Context) => number[]>} */
const EXCESSES = {
  keep: (rule, { evaluation }) => [Number(!evaluation.prices.contracts.some((each) => sameTerms(each, rule.contract)))],
  max_fee: (rule, context) => limited(rule, context).map((contract) => contract.fee - rule.amount),
  max_upfront: (rule, context) => limited(rule, context).map((contract) => contract.upfront - rule.amount),
  min_upfront: (rule, context) => limited(rule, context).map((contract) => rule.amount - contract.upfront),
  max_bill: (rule, { market, unkept }) =>
    unkept.flatMap(({ upfront, draws }) =>
      draws
        .filter((draw) => concerns(rule, draw))
        .flatMap((draw) => draw.prices.filter((_, q) => market.canYield[draw.action][q]))
        .map((price) => upfront + (price ?? 0) - rule.amount),
    ),
  always_free: (rule, { unkept }) =>
    unkept.map(({ draws }) => Number(draws.some((draw) => draw.prices[rule.outcome] !== 0))),
  min_gross_margin: (rule, { evaluation: { chosen, offers }, unkept }) =>
    Array.from(chosen, (k, i) => {
      const { contract, cost, payment } = offers[k];
      return contract && unkept.includes(contract) ? cost[i] - (1 - rule.share) * payment[i] : 0;
    }),
  capacity: (rule, context) => [served(rule, context) - rule.share],
  must_serve: ({ type }, { market, buyers, evaluation: { chosen, offers } }) => {
    const { contract } = offers[chosen[type]];
    const values = market.outcomes.map((_, q) => market.values[type * market.outcomes.length + q]);
    const missed = values.filter((value, q) =>
      contract?.draws.some((draw) => {
        const isPastAllowance = countOf(buyers, type, contract, draw, q) > contract.included[q];
        return value > 0 && isPastAllowance && !uses(market.mandatory, value, draw.prices[q]);
      }),
    );
    return [contract ? missed.length : 1];
  },
};

/** @type {Record<string, (term: Declaration, sales: Sales, prices: Prices) => number>} */
const SCORES = {
  fixed_cost: (term, _, prices) =>
    prices.contracts.some(({ draws }) => draws.some((draw) => concerns(term, draw))) ? -term.amount : 0,
  customer_value: (term, sales) => term.amount * sales.customers,
  surplus_weight: (term, sales) => term.share * sales.surplus,
};

/** @type {(market: Market, buyers: Buyers, evaluation: Evaluation) => {rule: Declaration, by: number}[]} */
export const brokenRules = (market, buyers, evaluation) => {
  const unkept = evaluation.prices.contracts.filter((contract) => keptRank(market, contract) === Infinity);
  return market.rules.flatMap((rule) => {
    const by = EXCESSES[rule.kind](rule, { market, buyers, evaluation, unkept }).reduce((a, b) => Math.max(a, b), 0);
    return by > rule.noise ? [{ rule, by }] : [];
  });
};

/** Profit, and then each term. @type {(market: Market, sales: Sales, prices: Prices) => number[]} */
export const linesOf = (market, sales, prices) => [
  sales.profit,
  ...market.terms.map((term) => (term ? SCORES[term.kind](term, sales, prices) : 0)),
];
