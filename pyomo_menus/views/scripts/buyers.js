// The buyers as estimated, and as they might really be. The errors are those of studies/scenarios.py.

const MOST_DRAWS = 40_000;
const MOST_NUMBERS = 600_000; // buyers times outcomes, times their own odds, or times contracts

/** @type {(market: Market) => Buyers} */
export const statedBuyers = (market) => ({
  weights: Float64Array.from(market.weights),
  tolerances: Float64Array.from(market.tolerances),
  values: Float64Array.from(market.values),
  volumes: Float64Array.from(market.weights, (_, t) => market.volumes?.[t] ?? 1),
  odds: market.weights.map((_, t) => market.odds[t % market.odds.length]),
  offers: new WeakMap(),
});

/** Copies of every type, each with its own errors. @type {(market: Market) => Buyers} */
export const drawnBuyers = (market) => {
  const { error, volumeError, drawnOdds, runs } = market;
  const [types, outcomes] = [market.weights.length, market.outcomes.length];
  const numbers = Math.max(runs ? market.odds[0].length : outcomes, market.contracts.length);
  const isInDoubt = error || volumeError || drawnOdds.length > 1 || runs?.some((own) => own.some(Boolean));
  const copies = isInDoubt ? Math.ceil(Math.min(MOST_DRAWS, MOST_NUMBERS / numbers) / types) : 1;
  const count = copies * types;
  const values = new Float64Array(count * outcomes);
  const { normal, gamma } = randomNumbers();
  /** @type {(t: number, shared: number[]) => number[]} */
  const oddsOf = (t, shared) =>
    runs?.[t].flatMap((own, a) => {
      const stated = (own === null ? shared : market.odds[t % market.odds.length]).slice(
        a * outcomes,
        (a + 1) * outcomes,
      );
      const counts = stated.map((chance) => (own && chance ? gamma(own * chance) : 0));
      const total = counts.reduce((sum, each) => sum + each);
      return total > 1e-300 ? counts.map((each) => each / total) : stated;
    }) ?? shared;
  const volumeFactor = () => (volumeError ? Math.exp(volumeError * normal() - volumeError ** 2 / 2) : 1);
  for (let i = 0; i < count; i++) {
    const shared = normal();
    for (let q = 0; q < outcomes; q++) {
      const factor = Math.exp((error * (shared + normal())) / Math.SQRT2 - error ** 2 / 2);
      values[i * outcomes + q] = market.values[(i % types) * outcomes + q] * factor;
    }
  }
  return {
    weights: Float64Array.from({ length: count }, (_, i) => market.weights[i % types] / copies),
    tolerances: Float64Array.from({ length: count }, (_, i) => market.tolerances[i % types]),
    values,
    volumes: Float64Array.from({ length: count }, (_, i) => (market.volumes?.[i % types] ?? 1) * volumeFactor()),
    odds: Array.from({ length: count }, (_, i) =>
      oddsOf(i % types, drawnOdds[(Math.floor(i / types) + (i % types)) % drawnOdds.length]),
    ),
    offers: new WeakMap(),
  };
};

/** The same at every visit, from Marsaglia's xorshift. The methods are Box and Muller's, and Marsaglia and Tsang's. */
const randomNumbers = () => {
  let state = 2463534242;
  const uniform = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  /** @type {(shape: number) => number} */
  const gamma = (shape) => {
    if (shape < 1) return gamma(shape + 1) * uniform() ** (1 / shape);
    const d = shape - 1 / 3;
    for (;;) {
      const x = normal();
      const v = (1 + x / Math.sqrt(9 * d)) ** 3;
      if (v > 0 && Math.log(uniform()) < x ** 2 / 2 + d * (1 - v + Math.log(v))) return d * v;
    }
  };
  return { normal, gamma };
};
