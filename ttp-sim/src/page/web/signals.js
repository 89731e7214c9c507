// The plots of the chosen signals.

/** @import { Sample, Signal, View } from "./data.js" */
import { GUTTER, Plot, append, byId, search } from "./draw.js";
import { drawGrid, drawOverlay, isKept } from "./lanes.js";
import { data } from "./model.js";

const SIGNAL_HEIGHT = 84;
/** With more values than this on show, the buckets' extremes are drawn instead. */
const MOST_POINTS = 5000;

const signals = data.signals.rows;
/** Each signal's values in the frames that the page has. @type {[number, number][][]} */
const series = signals.map(() => []);
for (const [at, , , , , , , , samples] of data.detail.frames) {
  for (const [first, values] of samples) values.forEach((value, index) => value !== null && series[first + index]?.push([at, value]));
}
const chosen = new Set([...signals.keys()].slice(0, 4));

/** @param {Signal} signal @param {number | null} value @param {number} digits */
function formatValue({ labels, unit }, value, digits) {
  if (value === null) return "not a number";
  const label = labels.find(([named]) => named === value || Math.fround(named) === Math.fround(value) && digits < 15);
  return label?.[1] ?? `${Number(value.toPrecision(digits))}${unit ? ` ${unit}` : ""}`;
}

/** A frame's signals, for the inspector. @param {Sample[]} samples */
export function signalRows(samples) {
  return samples.flatMap(([first, values]) =>
    signals.slice(first, first + values.length).map((signal, index) => [`${signal.message}.${signal.name}`, formatValue(signal, values[index], 15)]),
  );
}

/** @param {Plot} plot @param {number} number @param {number} top @param {number | null} cursor */
function drawSignal(plot, number, top, cursor) {
  const [signal, all, { width }] = [signals[number], series[number], data.signals];
  const near = plot.visible(all);
  const points = near.length <= MOST_POINTS ? near : [];
  const boxes = signal.buckets.flatMap((range, bucket) => {
    const [from, to] = [bucket * width, Math.min(data.duration, (bucket + 1) * width)];
    return range && plot.shows(from, to) && !(points.length > 0 && isKept(from, to)) ? [{ from, to, range }] : [];
  });
  const values = [...points.map(([, value]) => value), ...boxes.flatMap(({ range }) => range)];
  const [least, greatest] = [Math.min(...values), Math.max(...values)];
  const y = (/** @type {number} */ value) => Math.round(10 * (top + 8 + (SIGNAL_HEIGHT - 16) * (greatest > least ? (greatest - value) / (greatest - least) : 0.5))) / 10;

  plot.path("rule", `M0 ${top + SIGNAL_HEIGHT - 0.5}H${plot.right}`);
  plot.text(signal.message, 0, top + 27, GUTTER - 8, "quiet");
  plot.text(signal.name, 0, top + 41, GUTTER - 8, "name");
  if (values.length === 0) return plot.text("not sent here", GUTTER + 4, top + 41, Infinity, "quiet");
  plot.text(formatValue(signal, greatest, 6), GUTTER + 4, top + 14, 200, "quiet");
  if (least < greatest) plot.text(formatValue(signal, least, 6), GUTTER + 4, top + SIGNAL_HEIGHT - 15, 200, "quiet");
  const latest = cursor === null ? undefined : all[search(all, cursor + 1, ([at]) => at) - 1];
  if (cursor !== null && latest && isKept(latest[0], cursor)) plot.text(`= ${formatValue(signal, latest[1], 6)}`, 0, top + 56, GUTTER - 8);

  for (const { from, to, range } of boxes) plot.box("envelope", from, to, y(range[1]) - 0.5, y(range[0]) - y(range[1]) + 1);
  // A value holds until the next, but a pause of more than twice the usual one shows as a gap.
  const pauses = points.slice(1).map(([at], index) => at - points[index][0]).sort((one, other) => one - other);
  const usual = pauses[Math.floor(0.9 * (pauses.length - 1))];
  points.forEach(([at, value], index) => {
    const before = points[index - 1]?.[0];
    const joined = index > 0 && isKept(before, at) && (at - before <= 2.5 * usual || points.length < 20);
    plot.path("curve", joined ? `H${plot.x(at)}V${y(value)}` : `M${plot.x(at)} ${y(value)}h0`);
    if (points.length < 200 && plot.shows(at)) plot.path("envelope", `M${plot.x(at) - 1.5} ${y(value) - 1.5}h3v3h-3z`);
  });
}

/** @param {View} view */
export function drawSignals(view) {
  const plot = new Plot(byId("signals"), view.from, view.to);
  const height = chosen.size * SIGNAL_HEIGHT;
  drawGrid(plot, height);
  [...chosen].forEach((number, row) => drawSignal(plot, number, row * SIGNAL_HEIGHT, view.cursor));
  drawOverlay(plot, view, height);
}

/** Lists the signals by message. @param {() => void} redraw */
export function startSignals(redraw) {
  byId("signal-plots").hidden = signals.length === 0;
  /** @type {Map<string, HTMLElement>} */
  const groups = new Map();
  const labels = signals.map(({ message, name }, number) => {
    const group = groups.get(message) ?? append(byId("signal-choice"), "div");
    if (!groups.has(message)) append(group, "b", message);
    groups.set(message, group);
    const label = append(group, "label");
    const box = Object.assign(append(label, "input"), { type: "checkbox", checked: chosen.has(number) });
    label.append(name);
    box.addEventListener("change", () => {
      if (!chosen.delete(number)) chosen.add(number);
      redraw();
    });
    return label;
  });
  const filter = /** @type {HTMLInputElement} */ (byId("signal-filter"));
  // What is typed here is no command for the timeline.
  filter.addEventListener("keydown", (event) => event.stopPropagation());
  filter.addEventListener("input", () => {
    signals.forEach(({ message, name }, number) => (labels[number].hidden = !`${message}.${name}`.toLowerCase().includes(filter.value.toLowerCase())));
    for (const group of groups.values()) group.hidden = !group.querySelector("label:not([hidden])");
  });
}
