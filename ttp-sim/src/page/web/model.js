// The page's data, sorted into a lane for each channel and node.

/** @import { Change, Data, Lane, Span } from "./data.js" */
import { byId } from "./draw.js";

/** @type {Data} */
export const data = JSON.parse(byId("data").textContent ?? "");

/** @type {Record<string, string>} */
const STYLES = {
  active: "running",
  master: "running",
  reference: "running",
  synchronised: "running",
  freeze: "failed",
  isolated: "failed",
  off: "off",
};

/** Only these count as missing from a membership: a TTP/A master, for one, is in none. */
const everMembers = [...data.nodes.keys()].filter((node) =>
  data.events.list.some(([, , kind, , flags]) => kind === "membership" && flags[node] === "1"),
);

/** @param {string} flags */
function members(flags) {
  const names = (/** @type {string} */ flag) => everMembers.filter((node) => flags[node] === flag).map((node) => data.nodes[node]);
  const [absent, present] = [names("0"), names("1")];
  const count = `${present.length}/${everMembers.length}`;
  if (absent.length === 0 || present.length === 0) return count;
  return absent.length <= present.length ? `${count}, no ${absent.join(", ")}` : `${count}: ${present.join(", ")}`;
}

/** @param {Change} change */
export function describe([, , kind, text, value]) {
  return kind === "membership" ? `members ${members(value)}` : text;
}

/** Ends the latest of `spans`. @param {Span[]} spans @param {number} at */
function end(spans, at) {
  const latest = spans.at(-1);
  if (latest) latest.to = Math.min(latest.to, at);
}

/** @param {Lane} lane @param {Change} change */
function record(lane, change) {
  const [from, , kind, text, value] = change;
  const to = data.duration;
  lane.changes.push(change);
  if (kind === "state") {
    end(lane.states, from);
    lane.states.push({ from, to, label: text, style: STYLES[value] ?? "waiting" });
    for (const spans of [lane.members, lane.modes]) {
      // A stopped node has neither. One that restarts need not repeat what has not changed.
      const latest = spans.at(-1);
      if (value === "off" || value === "freeze") end(spans, from);
      else if (latest && latest.to < from && ["active", "passive"].includes(value)) spans.push({ ...latest, from, to });
    }
  } else if (kind === "mode") {
    end(lane.modes, from);
    lane.modes.push({ from, to, label: `◆ ${value}`, style: "plain" });
  } else if (kind === "membership") {
    end(lane.members, from);
    const style = everMembers.some((node) => value[node] === "0") ? "partial" : "plain";
    if (value.includes("1")) lane.members.push({ from, to, label: members(value), style });
  } else if (kind === "fault" && value !== "clock-jump") {
    lane.faults.push({ from, to, label: text.replace(/ starts$/, ""), style: "failed" });
  } else if (kind === "repair") {
    const open = lane.faults.findLast((fault) => fault.to === to && `${fault.label} ends` === text);
    if (open) open.to = from;
  } else {
    lane.marks.push(change);
  }
}

/** @param {string} name @param {number[]} traffic @param {number[]} trouble @returns {Lane} */
function emptyLane(name, traffic, trouble) {
  return { name, states: [], modes: [], members: [], faults: [], marks: [], changes: [], frames: [], problems: [], traffic, trouble };
}

export const channelLanes = data.overview.frames.map((traffic, channel) =>
  emptyLane(`channel ${channel}`, traffic, data.overview.problems[channel]),
);
export const nodeLanes = data.nodes.map((name, node) => emptyLane(name, data.overview.sent[node], []));

for (const lane of nodeLanes) lane.states.push({ from: 0, to: data.duration, label: "off", style: "off" });
for (const change of data.events.list) {
  const [, node, , , , channel] = change;
  const lanes = node === null ? channelLanes.filter((_, number) => (channel ?? number) === number) : [nodeLanes[node]];
  for (const lane of lanes) record(lane, change);
}
data.detail.frames.sort((one, other) => one[0] - other[0]);
for (const frame of data.detail.frames) {
  const [, , channel, sender] = frame;
  channelLanes[channel].frames.push(frame);
  if (sender !== null) nodeLanes[sender].frames.push(frame);
}
for (const note of data.detail.notes) {
  if (["missing", "late", "bad"].includes(note[2])) channelLanes[note[1]].problems.push(note);
}
