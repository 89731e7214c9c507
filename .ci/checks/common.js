import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/**
 * @typedef {{ at_ns: number, kind: string, channel: number | null, node: string | null, detail: string }} Finding
 * @typedef {Finding & { bytes: string, garbled: boolean, fields: Record<string, number | string> }} Packet
 * @typedef {{ findings: Finding[], packets: number, problems: number, origin_s: number, counts: Record<string, number>, warnings: string[] }} Analysis
 */

const directory = mkdtempSync(join(tmpdir(), "ttp-checks-"));
process.on("exit", () => rmSync(directory, { recursive: true }));

/** A path for a file that goes away at the end. @param {string} name */
export const scratch = (name) => join(directory, name);

/** Runs a program, and returns its output. @param {string} program @param {string[]} parameters @param {number[]} [statuses] */
export function run(program, parameters, statuses = [0]) {
  const result = spawnSync(program, parameters, { encoding: "utf8", maxBuffer: 1 << 29, timeout: 120_000 });
  assert.ok(statuses.includes(result.status ?? -1), `${program} ${parameters.join(" ")}: ${result.error ?? result.stderr}`);
  return result.stdout;
}

/** Status 1 is a finding, which the faults in the examples are meant to cause. @param {string[]} parameters */
export const ttp = (...parameters) => run(process.env.TTP ?? "ttp", parameters, [0, 1]);

/** A copy of an example with another duration. @param {string} name @param {string} duration @param {boolean} [faultless] */
export function example(name, duration, faultless = false) {
  const whole = readFileSync(`examples/${name}.toml`, "utf8");
  const text = faultless ? whole.split("[[sim.")[0] : whole;
  assert.match(text, /^duration = /m);
  writeFileSync(scratch(`${name}.toml`), text.replace(/^duration = .*/m, `duration = "${duration}"`));
  return scratch(`${name}.toml`);
}

/** @param {string} capture @param {string} cluster @param {string[]} flags @returns {Analysis} */
export const decode = (capture, cluster, ...flags) => JSON.parse(ttp("decode", capture, "--cluster", cluster, "--json", ...flags));

/** @param {string} capture @param {string} cluster */
export const packets = (capture, cluster) =>
  /** @type {Packet[]} */ (decode(capture, cluster, "--fields", "--brief").findings.filter(({ kind }) => kind === "packet"));
