// What simulator.py puts in the page, and what the scripts make of it. Actions, outcomes and types are indices.

interface Draw {
  probability: number;
  action: number;
  prices: (number | null)[]; // by outcome; null bars
}

/** Never changed in place, so that what buyers make of it can be cached. */
interface Contract {
  name: string;
  upfront: number;
  draws: Draw[];
}

interface Rival {
  name: string;
  price: number;
  odds: number[];
}

/** A built-in rule or term. It has only the fields of its kind. */
interface Declaration {
  kind: string;
  text: string;
  unit: "money" | "share" | "count";
  amount: number;
  share: number;
  action?: number;
  outcome: number;
  type: number;
  contract: Contract;
}

type Column = "exact" | "expected";

interface Menu {
  contracts: Contract[];
  mandatory: boolean;
  lines: Record<Column, number[]>; // its profit and each term, from the audit and from more draws than the page makes
}

interface Market extends Menu {
  outcomes: string[];
  actions: string[];
  types: string[] | null; // null if there are too many to name
  costs: number[];
  odds: number[]; // [action, outcome], flat
  values: number[]; // [type, outcome], flat
  weights: number[];
  tolerances: number[];
  largestValue: number;
  rivals: Rival[];
  rules: Declaration[];
  terms: (Declaration | null)[]; // null for a user's own
  isSample: boolean;
  error: number;
  drawnOdds: number[][];
  today: Menu | null;
  buyers: number | null;
  currency: string;
  priceList: { header: string[]; hasProbability: boolean; settings: string[] };
}

interface Prices {
  contracts: Contract[];
  rivals: Rival[];
}

interface Buyers {
  weights: Float64Array;
  tolerances: Float64Array;
  values: Float64Array; // [buyer, outcome], flat
  odds: number[][]; // each buyer's
  offers: WeakMap<Contract | Rival, Offer>;
}

/** A contract, a rival or nothing, as each buyer sees it. */
interface Offer {
  name: string;
  contract?: Contract;
  utility: Float64Array;
  payment: Float64Array; // to us
  cost: number;
  serves: number; // the chance that we do the work
}

/** What the terms are scored on, per potential buyer. */
interface Sales {
  profit: number;
  customers: number;
  surplus: number;
}

interface Evaluation extends Sales {
  prices: Prices;
  offers: Offer[];
  chosen: Int32Array; // each buyer's offer
  shares: number[]; // by offer
}

/** One price that can be changed: a rival's, an upfront price, or with an outcome a usage price. */
interface Dial {
  label: string;
  rival?: number;
  contract?: string;
  draw?: number;
  outcome?: number;
}

interface Point {
  price: number;
  value: number; // profit, with any terms
  share: number;
}
