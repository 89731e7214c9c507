// Drawing. Text only ever enters the page through `textContent`, so a name cannot become markup.

/** The width of the column of names, in pixels. */
export const GUTTER = 132;
/** As in the style sheet. @type {Record<string, string>} */
const FONTS = { "": "11px", name: "600 12px", quiet: "10px" };
const rulers = new Map(Object.keys(FONTS).map((style) => [style, document.createElement("canvas").getContext("2d")]));
for (const [style, ruler] of rulers) if (ruler) ruler.font = `${FONTS[style]} system-ui, sans-serif`;

/** In pixels. @param {string} text @param {string} style */
function widthOf(text, style) {
  return rulers.get(style)?.measureText(text).width ?? 7 * text.length;
}

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {Element} parent @param {string} tag @param {string} [text] */
export function append(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

/**
 * A time in its natural unit: to four figures, or with enough decimals to tell `step`s apart.
 * @param {number} nanos @param {number} [step]
 */
export function formatTime(nanos, step) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, Math.abs(nanos))) / 3));
  const value = nanos / 1000 ** power;
  const decimals = step ? Math.max(0, Math.ceil(3 * power - Math.log10(step) - 1e-9)) : 0;
  const digits = step ? value.toFixed(Math.min(decimals, 3 * power)) : Number(value.toPrecision(4));
  return nanos === 0 ? "0" : `${digits} ${["ns", "us", "ms", "s"][power]}`;
}

/**
 * The index of the first item whose time is not before `at`.
 * @template T @param {T[]} items @param {number} at @param {(item: T) => number} time
 */
export function search(items, at, time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (time(items[middle]) < at) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** One drawing of a span of time. All shapes of a style make one path, which keeps it quick. */
export class Plot {
  /** @param {Element} svg @param {number} from @param {number} to */
  constructor(svg, from, to) {
    this.svg = svg;
    this.from = from;
    this.to = to;
    this.right = Math.max(GUTTER + 1, svg.getBoundingClientRect().width - 1);
    /** Nanoseconds in a pixel. */
    this.grain = (to - from) / (this.right - GUTTER);
    /** @type {Map<string, string[]>} */
    this.paths = new Map();
    this.texts = document.createDocumentFragment();
  }

  /** Where `at` is, held to the edges. @param {number} at */
  x(at) {
    const x = GUTTER + (at - this.from) / this.grain;
    return Math.round(10 * Math.min(this.right, Math.max(GUTTER, x))) / 10;
  }

  /** @param {number} from @param {number} [to] */
  shows(from, to = from) {
    return to >= this.from && from <= this.to;
  }

  /** The items on show, and one more on each side. @template {[number, ...unknown[]]} T @param {T[]} items */
  visible(items) {
    const place = (/** @type {number} */ at) => search(items, at, (item) => item[0]);
    return items.slice(Math.max(0, place(this.from) - 1), place(this.to) + 1);
  }

  /** Round times, far enough apart for a label. */
  ticks() {
    const least = Math.max(1, this.grain * 110);
    const decade = 10 ** Math.floor(Math.log10(least));
    const step = decade * ([1, 2, 5].find((factor) => decade * factor >= least) ?? 10);
    const times = [];
    for (let at = Math.ceil(this.from / step) * step; at <= this.to; at += step) times.push(at);
    return { step, times };
  }

  /** Styles are painted in the order of their first use. @param {string} style @param {string} commands */
  path(style, commands) {
    const parts = this.paths.get(style);
    if (parts) parts.push(commands);
    else this.paths.set(style, [commands]);
  }

  /**
   * A box from one time to another, at least a pixel wide, with as much of `label` as fits.
   * @param {string} style @param {number} from @param {number} to @param {number} y @param {number} height @param {string} [label]
   */
  box(style, from, to, y, height, label = "") {
    if (!this.shows(from, to)) return;
    const x = this.x(from);
    const width = Math.max(1, this.x(to) - x);
    this.path(style, `M${x} ${y}h${width}v${height}h${-width}z`);
    const written = this.text(label, x + 4, y + height / 2, width - 5);
    // Text cannot be read on a pattern.
    const backing = { failed: "tint-bad", waiting: "tint-wait" }[style];
    if (backing && written > 0) this.path(backing, `M${x + 2} ${y + 1}h${Math.min(width - 3, written + 4)}v${height - 2}H${x + 2}z`);
  }

  /**
   * Writes `text`, shortened to `room` pixels. The whole of it shows on hovering. Returns its width.
   * @param {string} text @param {number} x @param {number} y @param {number} room @param {string} [style]
   */
  text(text, x, y, room, style = "") {
    if (!text || room < 12) return 0;
    let shown = text;
    const letters = [...text];
    for (let count = letters.length, width; (width = widthOf(shown, style)) > room; ) {
      count = Math.floor((count * room) / width);
      if (count < 3) return 0;
      shown = `${letters.slice(0, count).join("")}…`;
    }
    const element = this.element("text", { x, y, class: style });
    element.textContent = shown;
    if (shown !== text) element.appendChild(this.element("title", {})).textContent = text;
    this.texts.append(element);
    return widthOf(shown, style);
  }

  /** @param {string} tag @param {Record<string, string | number>} attributes */
  element(tag, attributes) {
    const element = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
    return element;
  }

  /** Replaces what the element showed. @param {number} height */
  show(height) {
    const paths = [...this.paths].map(([style, parts]) => this.element("path", { class: style, d: parts.join("") }));
    this.svg.setAttribute("height", String(height));
    this.svg.replaceChildren(...paths, this.texts);
  }
}
