// Prices as people type them. A browser's own number field drops a comma, and turns with the mouse wheel.

const usesComma = (1.5).toLocaleString(navigator.language).includes(",");

/** Whether its mark may group thousands for this reader, as in 1,250. @type {(text: string) => boolean} */
const isAmbiguous = (text) => /^[1-9]\d{0,2}[.,]\d{3}$/.test(text) && (usesComma || text.includes(","));

/**
 * With a point or a comma before any decimals. NaN if the dial cannot take it.
 * @type {(text: string, dial: Dial) => number}
 */
export const readPrice = (text, { kind }) => {
  const isNumber = /^(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text.trim()) && !isAmbiguous(text.trim());
  const price = isNumber ? Number(text.replace(",", ".")) : NaN;
  return price < 1e100 && (price > 0 || kind !== "maxJobs") ? price : NaN;
};

/** @type {(price: number) => string} */
export const writePrice = (price) => `${price}${isAmbiguous(`${price}`) ? "0" : ""}`;

/** Why `readPrice` refuses it. @type {(text: string, dial: Dial) => string} */
export const faultOf = (text, { kind }) =>
  isAmbiguous(text.trim())
    ? `could mean two things. Write ${text.trim().replace(/[.,]/, "")} or ${text.trim()}0`
    : `needs a number${kind === "maxJobs" ? " above 0" : ", 0 or more"}, with no mark between thousands`;
