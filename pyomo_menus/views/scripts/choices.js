// Who buys what. This follows audit/replay.py, and a test in a browser holds the two together.

const TOLERANCE = 1e-9;

/** @type {(isMandatory: boolean, value: number, price: number | null) => boolean} */
export const uses = (isMandatory, value, price) => price !== null && (isMandatory || value >= price * (1 - 1e-12));

/** @type {(contract: Contract) => string} */
const termsOf = ({ fee, upfront, draws, included, maxJobs, openTo }) =>
  JSON.stringify([fee, upfront, draws, included, maxJobs, [...openTo].sort()], (_, x) =>
    typeof x === "number" ? x.toExponential(10) : x,
  );

/** Its place among the kept contracts, or Infinity. @type {(market: Market, contract: Contract) => number} */
export const keptRank = (market, contract) => {
  const place = market.rules.findIndex((rule) => rule.kind === "keep" && sameTerms(rule.contract, contract));
  return place < 0 ? Infinity : place;
};

/** @type {(one: Contract, other: Contract) => boolean} */
export const sameTerms = (one, other) => termsOf(one) === termsOf(other);

/** @type {(name: string, buyers: Buyers) => Offer} */
const emptyOffer = (name, { weights }) => ({
  name,
  utility: new Float64Array(weights.length),
  payment: new Float64Array(weights.length),
  cost: new Float64Array(weights.length),
  serves: 0,
});

/** @type {(seller: Contract | Rival) => seller is Rival} */
export const isRival = (seller) => "odds" in seller;

/** How many jobs buyer i would run in a period. @type {(buyers: Buyers, i: number, seller: Contract) => number} */
export const jobsOf = (buyers, i, seller) => Math.min(buyers.volumes[i], seller.maxJobs ?? Infinity);

/**
 * How often buyer i expects an outcome in a period, if the draw is made.
 * @type {(buyers: Buyers, i: number, seller: Contract | Rival, draw: Draw, outcome: number) => number}
 */
export const countOf = (buyers, i, seller, { action, prices }, outcome) => {
  const own = /** @type {Rival} */ (seller).odds;
  return jobsOf(buyers, i, seller) * (own ? own[outcome] : buyers.odds[i][action * prices.length + outcome]);
};

/** @type {(market: Market, buyers: Buyers, seller: Contract | Rival) => Offer} */
const newOffer = (market, buyers, seller) => {
  const [isOurs, outcomes, { included, isOpen }] = [!isRival(seller), market.outcomes.length, seller];
  const offer = emptyOffer(seller.name, buyers);
  const [{ utility, payment, cost }, isMandatory] = [offer, isOurs && market.mandatory];
  const own = isRival(seller) ? seller.odds : null;
  for (const draw of seller.draws) {
    const prices = Float64Array.from(draw.prices, (price) => price ?? Infinity);
    const first = own ? 0 : draw.action * outcomes;
    for (let i = 0; i < utility.length; i++) {
      const jobs = draw.probability * jobsOf(buyers, i, seller);
      const odds = own ?? buyers.odds[i];
      if (isOurs) cost[i] += jobs * market.costs[i % market.costs.length][draw.action];
      for (let q = 0; q < outcomes; q++) {
        const value = buyers.values[i * outcomes + q];
        const count = jobs * odds[first + q];
        const free = Math.min(count, included[q]);
        if (uses(isMandatory, value, 0)) utility[i] += free * value;
        if (!uses(isMandatory, value, prices[q])) continue;
        utility[i] += (count - free) * (value - prices[q]);
        payment[i] += (count - free) * prices[q];
      }
    }
  }
  for (let i = 0; i < utility.length; i++) {
    const fixed = seller.fee + jobsOf(buyers, i, seller) * seller.upfront;
    utility[i] = isOpen?.[i % isOpen.length] === 0 ? -Infinity : utility[i] - fixed;
    payment[i] = isOurs ? payment[i] + fixed : 0;
  }
  const serves = seller.draws.reduce((sum, draw) => sum + draw.probability, 0);
  return isOurs ? { ...offer, contract: seller, serves } : offer;
};

/** @type {(market: Market, buyers: Buyers, seller: Contract | Rival) => Offer} */
export const offerOf = (market, buyers, seller) => {
  const offer = buyers.offers.get(seller) ?? newOffer(market, buyers, seller);
  buyers.offers.set(seller, offer);
  return offer;
};

/** @type {(market: Market, buyers: Buyers, prices: Prices) => Evaluation} */
export const evaluate = (market, buyers, prices) => {
  // The order settles a last tie: nothing, the rivals, the kept contracts, and then the rest as listed.
  const contracts = [...prices.contracts].sort((a, b) => keptRank(market, a) - keptRank(market, b) || 0);
  const sellers = [...prices.rivals, ...contracts];
  const offers = [emptyOffer("nothing", buyers), ...sellers.map((seller) => offerOf(market, buyers, seller))];
  const chosen = bestResponses(buyers, offers, 1 + prices.rivals.length);
  const evaluation = { prices, offers, chosen, shares: offers.map(() => 0), profit: 0, customers: 0, surplus: 0 };
  for (let i = 0; i < chosen.length; i++) {
    const weight = buyers.weights[i];
    const offer = offers[chosen[i]];
    evaluation.shares[chosen[i]] += weight;
    evaluation.profit += weight * (offer.payment[i] - offer.cost[i]);
    evaluation.customers += weight * offer.serves;
    evaluation.surplus += weight * offer.utility[i];
  }
  return evaluation;
};

/** Ties go the seller's way. @type {(buyers: Buyers, offers: Offer[], firstContract: number) => Int32Array} */
const bestResponses = ({ tolerances }, offers, firstContract) => {
  const chosen = new Int32Array(tolerances.length);
  const utilities = offers.map((offer) => offer.utility);
  for (let i = 0; i < chosen.length; i++) {
    let elsewhere = 0;
    let outside = 0;
    for (let k = 1; k < firstContract; k++) {
      if (utilities[k][i] > Math.max(outside, tolerances[i])) elsewhere = k;
      outside = Math.max(outside, utilities[k][i]);
    }
    let best = outside;
    for (let k = firstContract; k < offers.length; k++) best = Math.max(best, utilities[k][i]);
    const enough = best - tolerances[i];
    let margin = outside >= enough ? 0 : -Infinity;
    let dearest = 0;
    for (let k = firstContract; k < offers.length; k++) {
      if (utilities[k][i] < enough) continue;
      margin = Math.max(margin, offers[k].payment[i] - offers[k].cost[i]);
      dearest = Math.max(dearest, offers[k].payment[i]);
    }
    margin -= TOLERANCE * dearest;
    let k = outside >= enough && margin <= 0 ? elsewhere : firstContract;
    while (k >= firstContract && (utilities[k][i] < enough || offers[k].payment[i] - offers[k].cost[i] < margin)) k++;
    chosen[i] = k;
  }
  return chosen;
};
