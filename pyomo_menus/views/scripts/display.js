// Numbers, table rows and the curve. Names reach the page only as text nodes.

/** As support/display.py writes a profit. @type {(value: number, currency: string, decimals?: number) => string} */
export const money = (value, currency, decimals = 2) => {
  const size = Math.abs(value);
  const isShort = size >= 10 || Math.abs(size - Number(size.toFixed(2))) <= 1e-9 * size;
  const digits = isShort
    ? size.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
    : `${Number(size.toPrecision(4))}`;
  const sign = value < 0 ? "-" : "";
  return /^\p{L}+$/u.test(currency) ? `${sign}${digits}\u00a0${currency}` : `${sign}${currency}${digits}`;
};

/** @type {(share: number) => string} */
export const percent = (share) => `${Number((100 * share).toFixed(share < 0.001 ? 3 : 1))}%`;

/** @type {(names: string[]) => string} */
export const listed = (names) =>
  names.slice(0, 5).join(", ") + (names.length > 5 ? ` and ${names.length - 5} more` : "");

/** @type {(id: string) => HTMLElement} */
export const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(tag: string, ...children: (string | Node)[]) => HTMLElement} */
export const element = (tag, ...children) => {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
};

/** @type {(id: string, rows: string[][]) => void} */
export const fillRows = (id, rows) =>
  part(id).replaceChildren(...rows.map((cells) => element("tr", ...cells.map((cell) => element("td", cell)))));

/** Round numbers from `low` to `high`. @type {(low: number, high: number, most: number) => number[]} */
const ticks = (low, high, most) => {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * ([1, 2, 5].find((times) => (high - low) / (times * power) <= most) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
};

/** @type {(id: string, figure: "value" | "share", lines: Record<string, Point[]>, now: number | null) => void} */
export const drawCurve = (id, figure, lines, now) => {
  const svg = part(id);
  const { width, height } = svg.getBoundingClientRect();
  const points = Object.values(lines).flat();
  const top = Math.max(...points.map(({ price }) => price));
  const [least, most] = [Math.min, Math.max].map((end) => end(0, ...points.map((point) => point[figure])));
  const low = most > 1e-9 * -least ? Math.max(least, -most / 4) : least; // deep losses would flatten the rest
  const high = Math.max(1.08 * most, -low / 10) || 1;
  const x = (/** @type {number} */ price) => 44 + ((width - 64) * price) / top;
  const y = (/** @type {number} */ level) => 8 + ((height - 30) * (high - level)) / (high - low);
  const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
  /** @type {(tag: string, attributes: Record<string, string | number>, text?: string) => void} */
  const add = (tag, attributes, text = "") => {
    const shape = document.createElementNS(svg.namespaceURI, tag);
    for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, `${value}`);
    svg.appendChild(shape).textContent = text;
  };
  svg.replaceChildren();
  for (const level of ticks(low, high, 4)) {
    add("path", { class: "rule", d: `M${x(0)},${y(level)}H${x(top)}` });
    add("text", { x: 39, y: y(level) + 4, "text-anchor": "end" }, (figure === "share" ? percent : short)(level + 0));
  }
  for (const price of ticks(0, top, 6))
    add("text", { x: x(price), y: height - 5, "text-anchor": "middle" }, short(price));
  for (const [kind, line] of Object.entries(lines)) {
    add("polyline", { class: kind, points: line.map((point) => `${x(point.price)},${y(point[figure])}`).join(" ") });
  }
  if (now !== null) add("path", { class: "now", d: `M${x(now)},${y(low)}V${y(high)}` });
};
