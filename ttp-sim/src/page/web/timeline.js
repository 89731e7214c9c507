// Moving about the run, and the inspector.

/** @import { Cell, Change, Frame, View } from "./data.js" */
import { GUTTER, append, byId, formatTime, search } from "./draw.js";
import { drawView, layout } from "./lanes.js";
import { data, describe } from "./model.js";
import { drawSignals, signalRows, startSignals } from "./signals.js";

const NARROWEST = 100;
/** How far from a mark a click may be, in pixels. */
const REACH = 6;

/** @type {View} */
const view = { from: 0, to: Math.max(data.duration, NARROWEST), cursor: null, frame: null };
const WIDEST = view.to;
let pending = 0;

/** @param {number} from @param {number} span */
function look(from, span) {
  span = Math.min(WIDEST, Math.max(NARROWEST, span));
  view.from = Math.min(WIDEST - span, Math.max(0, from));
  view.to = view.from + span;
  cancelAnimationFrame(pending);
  pending = requestAnimationFrame(draw);
}

function draw() {
  drawView(view);
  drawSignals(view);
}

/** @param {number} factor @param {number} [about] */
function zoom(factor, about) {
  const { from, to, cursor } = view;
  about ??= cursor !== null && cursor >= from && cursor <= to ? cursor : (from + to) / 2;
  const span = Math.max(NARROWEST, (to - from) * factor);
  look(about - ((about - from) * span) / (to - from), span);
}

/** @param {number} share */
function pan(share) {
  look(view.from + share * (view.to - view.from), view.to - view.from);
}

/** @param {Element} parent @param {Cell[][]} rows @param {string[]} [columns] */
export function appendTable(parent, rows, columns = []) {
  const table = append(parent, "table");
  if (columns.length > 0) {
    const heading = append(table, "tr");
    for (const column of columns) append(heading, "th", column);
  }
  for (const cells of rows) {
    const row = append(table, "tr");
    for (const cell of cells) append(row, "td", String(cell ?? ""));
  }
}

/** Opens the inspector. @param {number} at @param {string} title @param {string[]} lines @param {Frame | null} [frame] */
function inspect(at, title, lines, frame = null) {
  const panel = byId("inspected");
  panel.replaceChildren();
  append(panel, "h3", `${formatTime(at, 1)}: ${title}`);
  for (const line of lines) append(panel, "p", line);
  byId("inspector").hidden = false;
  [view.cursor, view.frame] = [at, frame];
  pan(0);
  return panel;
}

function closeInspector() {
  byId("inspector").hidden = true;
  view.cursor = view.frame = null;
  pan(0);
}

/** @param {Frame} frame */
function inspectFrame(frame) {
  const [at, duration, channel, sender, garbled, hex, fields, values, samples] = frame;
  const { notes, layouts } = data.detail;
  // The analyser may give a slot's nominal time, which is a little before or after the frame's.
  const place = (/** @type {number} */ time) => search(notes, time, (note) => note[0]);
  const near = notes.slice(place(at - (garbled ? 0 : duration / 10)), place(at + duration / 2 + 1));
  const said = near.filter((note) => note[1] === channel).slice(0, 5);
  const lines = said.map(([, , kind, text]) => (kind === "frame" ? text : `${kind}: ${text}`));
  const title = `${garbled ? "garbled" : "frame"}${sender === null ? "" : ` from ${data.nodes[sender]}`}`;
  appendTable(inspect(at, title, lines, frame), [
    ...signalRows(samples),
    ["channel", channel],
    ["duration", formatTime(duration)],
    ...layouts[fields].map((name, index) => [name, values[index]]),
    ["bytes", hex.replace(/(..)(?=.)/g, "$1 ")],
  ]);
}

/** @param {Change[]} changes */
function inspectChanges(changes) {
  const line = (/** @type {Change} */ change) => `${change[1] === null ? "bus" : data.nodes[change[1]]}: ${describe(change)}`;
  inspect(changes[0][0], changes.length === 1 ? "change" : `${changes.length} changes`, changes.slice(0, 70).map(line));
}

/** Shows the frames around `at`. @param {number} at @param {string} title @param {string} text */
export function visit(at, title, text) {
  const { frames } = data.detail;
  const index = search(frames, at, (frame) => frame[0]);
  const reach = [frames[index + 30]?.[0] - at, at - frames[index - 30]?.[0]].filter((time) => time > 0);
  const half = Math.min(WIDEST / 2, ...reach);
  look(at - half, 2 * half);
  inspect(at, title, [text]);
  byId("timeline").scrollIntoView({ block: "nearest" });
}

/** @param {1 | -1} direction */
function stepChange(direction) {
  const { list } = data.events;
  const place = (/** @type {number} */ at) => search(list, at, (change) => change[0]);
  const from = view.cursor ?? (direction > 0 ? view.from - 1 : view.to);
  const at = list[direction > 0 ? place(from + 1) : place(from) - 1]?.[0];
  if (at === undefined) return;
  if (at < view.from || at > view.to) look(at - (view.to - view.from) / 2, view.to - view.from);
  inspectChanges(list.slice(place(at), place(at + 1)));
}

/** @param {1 | -1} direction */
function stepFrame(direction) {
  const { frames } = data.detail;
  const after = search(frames, view.cursor ?? view.from, (frame) => frame[0]);
  const frame = frames[view.frame ? frames.indexOf(view.frame) + direction : after + Math.min(0, direction)];
  if (!frame) return;
  const [at, duration] = frame;
  const span = Math.min(view.to - view.from, 30 * duration);
  if (at < view.from || at + duration > view.to || span < view.to - view.from - 1) look(at - span / 3, span);
  inspectFrame(frame);
}

/** The time under a pointer, and the time in a pixel. @param {MouseEvent} event */
function pointedAt(event) {
  const { left, width } = byId("timeline").getBoundingClientRect();
  const grain = (view.to - view.from) / (width - 1 - GUTTER);
  return { at: view.from + (event.clientX - left - GUTTER) * grain, grain };
}

/** @param {MouseEvent} event */
function pick(event) {
  const y = event.clientY - byId("timeline").getBoundingClientRect().top;
  const place = layout.find(({ top, height }) => y >= top && y < top + height);
  if (!place) return;
  const { lane, isNode, top, height, rows } = place;
  const { at, grain } = pointedAt(event);
  const isNear = (/** @type {[number, ...unknown[]]} */ [time]) => Math.abs(time - at) <= REACH * grain;
  const distance = (/** @type {Frame} */ [start, duration]) => Math.max(start - at, at - start - duration, 0);
  const next = search(lane.frames, at, (frame) => frame[0]);
  const [frame] = lane.frames.slice(Math.max(0, next - 1), next + 1).sort((one, other) => distance(one) - distance(other));
  const hit = frame && distance(frame) <= REACH * grain;
  const [changes, problem] = [lane.changes.filter(isNear), lane.problems.find(isNear)];
  const isLow = y > top + height - (isNode ? 12 : rows.problems + 4);

  if (problem && (isLow || !hit)) inspect(problem[0], `${problem[2]} on ${lane.name}`, [problem[3]]);
  else if (changes.length > 0 && !(hit && (isLow || !isNode))) inspectChanges(changes);
  else if (hit && (isLow || !isNode)) inspectFrame(frame);
  else {
    const spans = [...lane.faults, ...lane.states, ...lane.members, ...lane.modes].filter(({ from, to }) => from <= at && at < to);
    const lines = spans.map(({ label, from, to }) => `${label}, from ${formatTime(from)} to ${formatTime(to)}`);
    inspect(Math.max(0, Math.round(at)), lane.name, lines.length > 0 ? lines : ["The page has no frame here."]);
  }
}

/** @param {HTMLElement} plot */
function listen(plot) {
  /** @type {{ x: number, from: number, moved: boolean } | null} */
  let drag = null;
  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    drag = { x: event.clientX, from: view.from, moved: false };
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => {
    if (!drag) return;
    drag.moved ||= Math.abs(event.clientX - drag.x) > 3;
    if (drag.moved) look(drag.from - (event.clientX - drag.x) * pointedAt(event).grain, view.to - view.from);
  });
  plot.addEventListener("pointerup", (event) => {
    if (drag && !drag.moved) pick(event);
    drag = null;
  });
  plot.addEventListener("pointercancel", () => (drag = null));
  plot.addEventListener("dblclick", (event) => zoom(event.shiftKey ? 4 : 1 / 4, pointedAt(event).at));
  const onWheel = (/** @type {WheelEvent} */ event) => {
    // A plain wheel still scrolls the page. A pinch comes as a wheel with Ctrl.
    if (event.ctrlKey || event.metaKey) zoom(2 ** Math.max(-1, Math.min(1, event.deltaY / 60)), pointedAt(event).at);
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan(event.deltaX / 1000);
    else return;
    event.preventDefault();
  };
  plot.addEventListener("wheel", onWheel, { passive: false });
}

/** Each button's id, its keys and what it does. @type {[string | null, string[], () => void][]} */
const CONTROLS = [
  ["zoom-in", ["+", "="], () => zoom(1 / 3)],
  ["zoom-out", ["-"], () => zoom(3)],
  ["whole", ["0"], () => look(0, WIDEST)],
  ["previous-change", ["p"], () => stepChange(-1)],
  ["next-change", ["n"], () => stepChange(1)],
  ["previous-frame", [","], () => stepFrame(-1)],
  ["next-frame", ["."], () => stepFrame(1)],
  ["close", ["Escape"], closeInspector],
  [null, ["ArrowLeft"], () => pan(-0.2)],
  [null, ["ArrowRight"], () => pan(0.2)],
];

export function startTimeline() {
  for (const id of ["axis", "timeline", "clocks", "signals"]) listen(byId(id));
  for (const [id, , action] of CONTROLS) if (id) byId(id).addEventListener("click", action);
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    CONTROLS.find(([, keys]) => keys.includes(event.key))?.[2]();
  });
  addEventListener("resize", () => pan(0));
  startSignals(() => pan(0));
  draw();
}
