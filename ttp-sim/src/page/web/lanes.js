// Draws the axis, the lanes and the clocks for one view of the run.

/** @import { Lane, Span, View } from "./data.js" */
import { GUTTER, Plot, byId, formatTime, search } from "./draw.js";
import { channelLanes, data, nodeLanes } from "./model.js";

const CLOCK_HEIGHT = 50;
const BUCKET = data.overview.width;

/** Each lane's place. A lane has only the rows that it needs. */
export const layout = [...channelLanes, ...nodeLanes].map((lane) => {
  const isNode = lane.states.length > 0;
  const rows = {
    faults: lane.faults.length > 0 ? 15 : 0,
    marks: lane.marks.length > 0 ? 14 : 0,
    states: isNode ? 17 : 0,
    members: lane.members.length > 0 ? 14 : 0,
    modes: lane.modes.length > 0 ? 14 : 0,
    frames: isNode ? 7 : 18,
    problems: lane.trouble.some((count) => count > 0) ? 10 : 0,
  };
  return { lane, isNode, rows, top: 0, height: Object.values(rows).reduce((sum, row) => sum + row, 9) };
});
const HEIGHT = layout.reduce((top, place) => (place.top = top) + place.height, 0);

/** Whether every frame from `from` to `to` is in the page. @param {number} from @param {number} to */
export function isKept(from, to) {
  const { windows } = data.detail;
  const window = windows[search(windows, Math.min(to, data.duration), (window) => window[1])];
  return window !== undefined && window[0] <= from;
}

/**
 * The parts of the buckets on show that no kept window covers.
 * @param {Plot} plot @returns {[bucket: number, from: number, to: number][]}
 */
function coarseParts(plot) {
  const { windows } = data.detail;
  /** @type {[number, number, number][]} */
  const parts = [];
  for (let bucket = Math.floor(plot.from / BUCKET); bucket * BUCKET < plot.to; bucket++) {
    let from = bucket * BUCKET;
    const to = Math.min(from + BUCKET, data.duration);
    for (let next = search(windows, from, (window) => window[1]); windows[next]?.[0] < to; next++) {
      if (windows[next][0] > from) parts.push([bucket, from, windows[next][0]]);
      from = windows[next][1];
    }
    if (from < to) parts.push([bucket, from, to]);
  }
  return parts;
}

/** Draws spans, leaving out those that would vanish behind the one before. @param {Plot} plot @param {Span[]} spans @param {number} y @param {number} height */
function drawSpans(plot, spans, y, height) {
  let drawn = -Infinity;
  for (const { style, from, to, label } of spans) {
    if (to <= from || (from >= drawn - plot.grain && to < drawn + plot.grain / 2)) continue;
    plot.box(style, from, to, y, height, label);
    drawn = to;
  }
}

/**
 * Frames as boxes once they are wide enough, and else as bands of traffic.
 * @param {Plot} plot @param {Lane} lane @param {[number, number, number][]} coarse @param {number} y @param {number} height
 */
function drawFrames(plot, lane, coarse, y, height) {
  /** @type {[number, number][]} */
  const busy = coarse.filter(([bucket]) => lane.traffic[bucket] > 0).map(([, from, to]) => [from, to]);
  for (const [at, duration, , sender, garbled, hex] of plot.visible(lane.frames)) {
    if (duration < 3 * plot.grain) {
      busy.push([at, at + duration]);
      continue;
    }
    // A TTP/A packet is one byte and its flags.
    const parts = [sender === null ? "" : data.nodes[sender], hex];
    const label = garbled ? "garbled" : hex.length === 4 ? hex.slice(0, 2) : parts.join(" ");
    plot.box(garbled ? "failed" : "running", at, at + duration, y, height, height > 10 ? label : "");
  }
  busy.sort((one, other) => one[0] - other[0]);
  for (let next = 0; next < busy.length; ) {
    const from = busy[next][0];
    let to = from;
    for (; busy[next]?.[0] <= to + 2 * plot.grain; next++) to = Math.max(to, busy[next][1]);
    plot.box("traffic", from, to, y, height);
  }
}

/** @param {Plot} plot @param {Lane} lane @param {[number, number, number][]} coarse @param {number} y */
function drawProblems(plot, lane, coarse, y) {
  const times = coarse.filter(([bucket]) => lane.trouble[bucket] > 0).map(([, from, to]) => (from + to) / 2);
  const all = times.concat(plot.visible(lane.problems).map(([at]) => at)).sort((one, other) => one - other);
  let drawn = -Infinity;
  for (const x of all.filter((at) => plot.shows(at)).map((at) => plot.x(at))) {
    if (x < drawn + 8) continue;
    plot.path("problem", `M${x - 3} ${y + 3}l6 6m0 -6l-6 6`);
    drawn = x;
  }
}

/** @param {Plot} plot @param {Lane} lane @param {number} y */
function drawMarks(plot, lane, y) {
  const marks = plot.visible(lane.marks).filter(([at]) => plot.shows(at));
  let drawn = -Infinity;
  marks.forEach(([at, , , text], index) => {
    const x = plot.x(at);
    if (x >= drawn + 4) plot.path("mark", `M${(drawn = x) - 4} ${y}a4 4 0 1 0 8 0a4 4 0 1 0 -8 0`);
    const room = plot.x(marks[index + 1]?.[0] ?? Infinity) - x - 14;
    if (room > 60) plot.text(text, x + 8, y, room, "quiet");
  });
}

/** The grid below everything else. @param {Plot} plot @param {number} height */
export function drawGrid(plot, height) {
  for (const at of plot.ticks().times) plot.path("rule", `M${plot.x(at)} 0v${height}`);
}

/** What goes across all lanes. @param {Plot} plot @param {View} view @param {number} height */
export function drawOverlay(plot, view, height) {
  for (const { at_ns: at } of data.violations) {
    if (plot.shows(at)) plot.path("violation", `M${plot.x(at)} 0v${height}`);
  }
  if (view.cursor !== null && plot.shows(view.cursor)) plot.path("cursor", `M${plot.x(view.cursor)} 0v${height}`);
  plot.show(height);
}

/** @param {View} view */
function drawAxis(view) {
  const plot = new Plot(byId("axis"), view.from, view.to);
  const { step, times } = plot.ticks();
  plot.path("rule", `M0 29.5H${plot.right}`);
  for (const at of times) {
    plot.path("rule", `M${plot.x(at)} 8v22`);
    const label = formatTime(at, step);
    if (plot.x(at) + 7 * label.length < plot.right) plot.text(label, plot.x(at) + 4, 15, Infinity);
  }
  if (data.detail.frames.length < data.detail.count) {
    plot.text("single frames kept", 0, 23, GUTTER, "quiet");
    for (const [from, to] of data.detail.windows) plot.box("kept", from, to, 25, 4);
  }
  for (const { at_ns: at } of data.violations) {
    if (plot.shows(at)) plot.path("ink-bad", `M${plot.x(at)} 30l-5 -9h10z`);
  }
  plot.show(30);
}

/** Leaves the changes that the page has no room for blank. @param {Span[]} spans @returns {Span[]} */
function outsideGap(spans) {
  const { gap } = data.events;
  if (!gap) return spans;
  return spans.flatMap((span) => [
    { ...span, to: Math.min(span.to, gap.from) },
    { ...span, from: Math.max(span.from, gap.to) },
  ]);
}

/** @param {View} view */
function drawLanes(view) {
  const plot = new Plot(byId("timeline"), view.from, view.to);
  const coarse = coarseParts(plot);
  const { gap } = data.events;
  drawGrid(plot, HEIGHT);
  for (const style of ["plain", "partial", "off", "running", "waiting", "failed"]) plot.path(style, "");
  for (const { lane, isNode, rows, top, height } of layout) {
    let y = top + 5.5;
    /** The top of the next row. */
    const next = (/** @type {number} */ row) => (y += row) - row;
    plot.path("rule", `M0 ${top + height - 0.5}H${plot.right}`);
    plot.text(lane.name, 0, y + rows.faults + rows.marks + 8, GUTTER - 8, "name");
    drawSpans(plot, outsideGap(lane.faults), next(rows.faults), 13);
    drawMarks(plot, lane, next(rows.marks) + 6);
    if (gap && isNode) plot.box("gap", gap.from, gap.to, y, 16, "too many changes to show");
    drawSpans(plot, outsideGap(lane.states), next(rows.states), 16);
    drawSpans(plot, outsideGap(lane.members), next(rows.members), 13);
    drawSpans(plot, outsideGap(lane.modes), next(rows.modes), 13);
    drawFrames(plot, lane, coarse, y + 1, rows.frames - 3);
    drawProblems(plot, lane, coarse, y + rows.frames - 2);
    if (view.frame && lane === channelLanes[view.frame[2]]) {
      plot.box("cursor", view.frame[0], view.frame[0] + view.frame[1], y, rows.frames - 1);
    }
  }
  drawOverlay(plot, view, HEIGHT);
}

/** The nodes whose clocks were measured, each with its worst deviation. */
export const clocks = data.overview.clocks
  .map((buckets, node) => ({ node, buckets, worst: Math.max(...buckets.flatMap((range) => range?.map(Math.abs) ?? [])) }))
  .filter(({ worst }) => worst >= 0);

/** @param {Plot} plot @param {(typeof clocks)[number]} clock @param {number} middle @param {[number, number, number][]} coarse */
function drawClock(plot, { node, buckets, worst }, middle, coarse) {
  const scale = (CLOCK_HEIGHT / 2 - 5) / Math.max(1, data.band ?? 0, worst);
  const y = (/** @type {number} */ deviation) => Math.round(10 * (middle - deviation * scale)) / 10;
  const band = data.band ?? Infinity;
  plot.text(data.nodes[node], 0, middle - 7, GUTTER - 8, "name");
  plot.text(`${worst > band ? "✗ " : ""}worst ${formatTime(worst)}`, 0, middle + 8, GUTTER, "quiet");
  if (data.band !== null) {
    plot.box("allowed", plot.from, plot.to, y(band), y(-band) - y(band));
    plot.path("limit", `M${GUTTER} ${y(band)}H${plot.right}M${GUTTER} ${y(-band)}H${plot.right}`);
  }
  plot.path("rule", `M${GUTTER} ${middle}H${plot.right}`);

  // Single readings if they are few or a bucket is wide, and else each bucket's range.
  const near = plot.visible(data.detail.readings[node]);
  const isClose = BUCKET > 3 * plot.grain || (coarse.length === 0 && near.length < 2000);
  const parts = isClose ? coarse : buckets.map((_, bucket) => [bucket, bucket * BUCKET, (bucket + 1) * BUCKET]);
  for (const [bucket, from, to] of parts) {
    const range = buckets[bucket];
    if (range) plot.box("envelope", from, to, y(range[1]) - 0.75, y(range[0]) - y(range[1]) + 1.5);
  }
  const readings = isClose ? near : [];
  readings.forEach(([at, deviation], index) => {
    if (!plot.shows(at)) return;
    const [before, earlier] = [readings[index - 1]?.[0], readings[index - 2]?.[0]];
    // A longer pause than the one before means that the clock was not synchronised.
    const joined = plot.shows(before) && isKept(before, at) && !(at - before > 3 * (before - earlier));
    plot.path("curve", `${joined ? "L" : "M"}${plot.x(at)} ${y(deviation)}h0`);
    if (readings.length < 200) plot.path("envelope", `M${plot.x(at) - 1.5} ${y(deviation) - 1.5}h3v3h-3z`);
  });
}

/** @param {View} view */
function drawClocks(view) {
  const plot = new Plot(byId("clocks"), view.from, view.to);
  const [coarse, height] = [coarseParts(plot), clocks.length * CLOCK_HEIGHT];
  plot.path("allowed", "");
  drawGrid(plot, height);
  clocks.forEach((clock, row) => drawClock(plot, clock, (row + 0.5) * CLOCK_HEIGHT, coarse));
  drawOverlay(plot, view, height);
}

/** @param {View} view */
export function drawView(view) {
  drawAxis(view);
  drawLanes(view);
  drawClocks(view);
  const span = view.to - view.from;
  byId("range").textContent = `${formatTime(view.from, span / 100)} to ${formatTime(view.to, span / 100)}`;
}
