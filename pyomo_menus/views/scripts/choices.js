// Who buys what. This follows audit/replay.py, and a test in a browser holds the two together.

export const TOLERANCE = 1e-9;

/** @type {(market: Market, value: number, price: number | null) => boolean} */
export const uses = (market, value, price) => price !== null && (market.mandatory || value >= price * (1 - 1e-12));

/** @type {(contract: Contract) => string} */
const termsOf = (contract) =>
  JSON.stringify([contract.upfront, contract.draws], (_, x) => (typeof x === "number" ? x.toExponential(10) : x));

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
  cost: 0,
  serves: 0,
});

/** @type {(market: Market, buyers: Buyers, contract: Contract) => Offer} */
const contractOffer = (market, buyers, contract) => {
  const offer = { ...emptyOffer(contract.name, buyers), contract };
  const [outcomes, { values, odds }, { utility, payment }] = [market.outcomes.length, buyers, offer];
  utility.fill(-contract.upfront);
  payment.fill(contract.upfront);
  for (const { probability, action, prices } of contract.draws) {
    offer.cost += probability * market.costs[action];
    offer.serves += probability;
    const fees = Float64Array.from(prices, (price) => price ?? Infinity);
    for (let i = 0; i < utility.length; i++) {
      for (let q = 0; q < outcomes; q++) {
        if (!uses(market, values[i * outcomes + q], fees[q])) continue;
        const chance = probability * odds[i][action * outcomes + q];
        utility[i] += chance * (values[i * outcomes + q] - fees[q]);
        payment[i] += chance * fees[q];
      }
    }
  }
  return offer;
};

/** @type {(buyers: Buyers, rival: Rival) => Offer} */
const rivalOffer = (buyers, { name, price, odds }) => {
  const offer = emptyOffer(`the rival ${name}`, buyers);
  for (let i = 0; i < offer.utility.length; i++) {
    let worth = 0;
    for (let q = 0; q < odds.length; q++) worth += odds[q] * Math.max(buyers.values[i * odds.length + q], 0);
    offer.utility[i] = worth - price;
  }
  return offer;
};

/** @type {(market: Market, buyers: Buyers, seller: Contract | Rival) => Offer} */
export const offerOf = (market, buyers, seller) => {
  const offer =
    buyers.offers.get(seller) ??
    ("draws" in seller ? contractOffer(market, buyers, seller) : rivalOffer(buyers, seller));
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
    evaluation.profit += weight * (offer.payment[i] - offer.cost);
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
      margin = Math.max(margin, offers[k].payment[i] - offers[k].cost);
      dearest = Math.max(dearest, offers[k].payment[i]);
    }
    margin -= TOLERANCE * dearest;
    let k = outside >= enough && margin <= 0 ? elsewhere : firstContract;
    while (k >= firstContract && (utilities[k][i] < enough || offers[k].payment[i] - offers[k].cost < margin)) k++;
    chosen[i] = k;
  }
  return chosen;
};
