// The data that `data.rs` puts into the page. Times are nanoseconds, and nodes are numbers.

export type ChangeKind = "state" | "membership" | "mode" | "fault" | "repair" | "other";
/** `value` is the state, the mode, the kind of fault, or a digit for each node's membership. */
export type Change = [at: number, node: number | null, kind: ChangeKind, text: string, value: string, channel?: number | null];
export type Frame = [at: number, duration: number, channel: number, sender: number | null, garbled: number, hex: string, layout: number, values: (number | string)[], samples: Sample[]];
/** A message's physical values, and the place of its first signal in the list. NaN is null. */
export type Sample = [first: number, values: (number | null)[]];
/** What the analyser says. */
export type Note = [at: number, channel: number, kind: string, text: string];
export type Reading = [at: number, deviation: number];
export type Cell = string | number | null;

export interface Table {
  title: string;
  columns: string[];
  rows: Cell[][];
  /** How many rows there would be without a limit. */
  count: number;
}

export interface Block {
  start_ns: number;
  duration_ns: number;
  node: number | null;
  label: string;
}

export interface Signal {
  message: string;
  name: string;
  unit: string | null;
  labels: [value: number, label: string][];
  /** Its least and greatest value in each bucket of time. */
  buckets: ([number, number] | null)[];
}

export interface Data {
  duration: number;
  nodes: string[];
  channels: number;
  /** How far a clock may deviate, either way. */
  band: number | null;
  violations: { at_ns: number; property: string; detail: string }[];
  losses: { at_ns: number; limit: string; detail: string }[];
  story: Table;
  events: { list: Change[]; gap: { from: number; to: number; count: number } | null };
  /** A value for each lane and each bucket of time. */
  overview: { width: number; frames: number[][]; problems: number[][]; sent: number[][]; clocks: ([number, number] | null)[][] };
  /** Every frame within `windows`, out of `count` in the run. */
  detail: { count: number; windows: [number, number][]; layouts: string[][]; frames: Frame[]; notes: Note[]; readings: Reading[][] };
  signals: { width: number; rows: Signal[]; count: number };
  picture: { rows: { label: string; blocks: Block[] }[]; count: number };
  results: Table[];
  design: Table[];
}

export interface Span {
  from: number;
  to: number;
  label: string;
  style: string;
}

export interface Lane {
  name: string;
  states: Span[];
  modes: Span[];
  members: Span[];
  faults: Span[];
  marks: Change[];
  changes: Change[];
  frames: Frame[];
  problems: Note[];
  /** Frames and problems in each bucket. */
  traffic: number[];
  trouble: number[];
}

/** The part of the run on show, and what is picked out in it. */
export interface View {
  from: number;
  to: number;
  cursor: number | null;
  frame: Frame | null;
}
