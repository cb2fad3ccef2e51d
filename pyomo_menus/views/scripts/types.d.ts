// What simulator.py puts in the page, and what the scripts make of it. Actions, outcomes and types are indices.

interface Draw {
  probability: number;
  action: number;
  prices: (number | null)[]; // by outcome; null bars
}

/** Ours or a rival's. It is never changed in place, so that what buyers make of it can be cached. */
interface Contract {
  name: string;
  fee: number;
  upfront: number;
  draws: Draw[];
  included: number[]; // by outcome
  maxJobs: number | null;
  openTo: string[];
  isOpen: number[] | null; // by type, 1 or 0; null if it is open to all
}

interface Rival extends Contract {
  odds: number[] | null; // null if each buyer has its own odds under the draw's action
}

/** A built-in rule or term. It has only the fields of its kind. */
interface Declaration {
  kind: string;
  text: string;
  unit: "money" | "share" | "count";
  noise: number; // an excess no larger is a rounding error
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
  actions: string[]; // those that some contract or rival uses come first, and only they have odds and costs
  types: string[] | null; // null if there are too many to name
  costs: number[][]; // [type or all, action]: of one job
  odds: number[][]; // [type or all][action, outcome], flat
  canYield: boolean[][]; // [action, outcome]
  volumes: number[] | null;
  values: number[]; // [type, outcome], flat
  weights: number[];
  tolerances: number[];
  largestValue: number;
  rivals: Rival[];
  rules: Declaration[];
  terms: (Declaration | null)[]; // null for a user's own
  isSample: boolean;
  error: number;
  volumeError: number;
  runs: (number | null)[][] | null; // [type, action]: behind its own odds; 0 if exact, null if they are the action's
  drawnOdds: number[][];
  today: Menu | null;
  buyers: number | null;
  scale: number; // by which a sum per potential buyer is multiplied to be shown
  count: number | null; // of buyers, if each type is one
  currency: string;
  words: { buyers: string; who: string };
  priceList: { headers: Record<"plain" | "full", string[]>; openTo: Record<string, string | null>; settings: string[] };
}

interface Prices {
  contracts: Contract[];
  rivals: Rival[];
}

/** Buyer i is of type i modulo the number of types. */
interface Buyers {
  weights: Float64Array;
  tolerances: Float64Array;
  values: Float64Array; // [buyer, outcome], flat
  volumes: Float64Array;
  odds: number[][]; // each buyer's
  offers: WeakMap<Contract, Offer>;
}

/** A contract, a rival or nothing, as each buyer sees it. Sums are for a period. */
interface Offer {
  name: string;
  contract?: Contract;
  utility: Float64Array;
  payment: Float64Array; // to us
  cost: Float64Array;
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

/** One number that can be changed, of a contract or a rival. A usage price and an allowance have an outcome. */
interface Dial {
  label: string;
  kind: "fee" | "upfront" | "usage" | "included" | "maxJobs";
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
