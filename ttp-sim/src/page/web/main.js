// Fills the page.

import { GUTTER, Plot, append, byId, formatTime } from "./draw.js";
import { clocks } from "./lanes.js";
import { data } from "./model.js";
import { appendTable, startTimeline, visit } from "./timeline.js";

const ROW_HEIGHT = 50;

/** @param {string} list @param {number} at @param {string} title @param {string} text */
function appendMoment(list, at, title, text) {
  const item = append(byId(list), "li");
  append(item, "button", formatTime(at)).addEventListener("click", () => visit(at, title, text));
  append(item, "span", text);
}

/** @param {Element} parent @param {{ rows: unknown[], count: number }} list */
function appendRest(parent, { rows, count }) {
  if (count > rows.length) append(parent, "p", `${count - rows.length} more are left out.`).className = "quiet";
}

function drawSchedule() {
  const { rows } = data.picture;
  const ends = rows.map(({ blocks }) => blocks.reduce((end, block) => Math.max(end, block.start_ns + block.duration_ns), 1));
  const plot = new Plot(byId("schedule"), 0, Math.max(1, ...ends));
  const { step, times } = plot.ticks();
  const height = 20 + rows.length * ROW_HEIGHT;
  for (const at of times) {
    plot.path("rule", `M${plot.x(at)} 0v${height}`);
    if (plot.x(at) + 60 < plot.right) plot.text(formatTime(at, step), plot.x(at) + 4, 8, Infinity);
  }
  rows.forEach(({ label, blocks }, row) => {
    const y = 20.5 + row * ROW_HEIGHT;
    const [first, ...rest] = label.split(", ");
    plot.text(first, 0, y + 13, GUTTER - 8, "name");
    plot.text(rest.join(", "), 0, y + 29, GUTTER - 6, "quiet");
    for (const { start_ns: from, duration_ns: duration, node, label: carried } of blocks) {
      plot.box(node === null ? "plain" : "running", from, from + duration, y, ROW_HEIGHT - 8);
      const [x, room] = [plot.x(from) + 4, duration / plot.grain - 6];
      if (node !== null) plot.text(data.nodes[node], x, y + 13, room, "name");
      plot.text(carried, x, y + 29, room);
    }
  });
  plot.show(height);
}

function explainOmissions() {
  const { frames, count } = data.detail;
  const { gap } = data.events;
  const parts = [
    frames.length < count && `This page holds the ${frames.length} of ${count} frames nearest to a change; a capture (--pcap) holds all.`,
    gap && `${gap.count} changes from ${formatTime(gap.from)} to ${formatTime(gap.to)} are left out; --json lists all.`,
  ];
  byId("omissions").textContent = parts.filter(Boolean).join(" ");
}

for (const { at_ns: at, property, detail } of data.violations) appendMoment("violations", at, "violation", `${property}: ${detail}`);
for (const { at_ns: at, limit, detail } of data.losses) appendMoment("violations", at, "loss", `limit ${limit}: ${detail}`);
for (const [at, text] of data.story.rows) appendMoment("story", Number(at), "event", String(text));
appendRest(byId("story"), data.story);
for (const table of [...data.results, ...data.design].filter(({ count }) => count > 0)) {
  const box = append(byId("tables"), "div");
  append(box, "h2", table.title);
  appendTable(box, table.rows, table.columns);
  appendRest(box, table);
}
const allowed = data.band === null ? "" : ` The dashed lines are the allowed ±${formatTime(data.band)}.`;
byId("band").textContent = clocks.length > 0 ? `How far each is ahead of the cluster's time.${allowed}` : "No clock was synchronised.";
byId("plan").hidden = data.picture.count === 0;
appendRest(byId("plan"), data.picture);
appendRest(byId("signal-plots"), data.signals);
explainOmissions();
startTimeline();
drawSchedule();
addEventListener("resize", drawSchedule);
