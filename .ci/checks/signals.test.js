// Each protocol's generated dissector against the analyser's signals.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";

import { decode, example, run, scratch, ttp } from "./common.js";

const MESSAGE = `
[[message]]
name = "All \\"kinds\\" \\\\ ]]"
identifier = "all"
sender = "a"
signal = [
  { name = "a", bits = 12, scale = -0.25, offset = 200, unit = "°C" },
  { name = "b", bits = 3, values = { "Тормоз" = 0, climb = 5 } },
  { name = "c", type = "signed", bits = 50, byte_order = "big" },
  { name = "d", type = "bool" },
  { name = "e", type = "f32", byte_order = "big" },
  { name = "f", type = "f64", scale = 2 },
]
`;
const NODES = 'name = "x"\nnode = [{ name = "a" }, { name = "c" }, { name = "b"';
/** @type {Record<string, () => string>} */
const CLUSTERS = {
  "TTP/C": () => `protocol = "ttp-c"\n${NODES} }]${MESSAGE}period = "1 ms"\nchannel = 1`,
  "TTP/C with N-frames and a mode change": () => readFileSync(example("brake-by-wire", "120 ms"), "utf8"),
  "TTP/A": () => `protocol = "ttp-a"\nround = "100 ms"\n${NODES}, role = "master" }]${MESSAGE}redundant = true`,
  "compact TTP/A": () => `protocol = "ttp-a"\nprofile = "compact"\n${NODES}, role = "master" }]${MESSAGE}`,
  "a Safe Time multicast": () => `protocol = "safe-time"\n${NODES} }]${MESSAGE}sap = 0x27`,
  "a Safe Time connection": () => `protocol = "safe-time"\nconnection = [{ master = "a", slave = "b" }]\n${NODES} }]${MESSAGE}receiver = "b"`,
};

for (const [title, text] of Object.entries(CLUSTERS)) {
  test(`the dissector for ${title} shows the analyser's signals`, () => {
    const [cluster, capture] = [scratch("signals.toml"), scratch("signals.pcapng")];
    writeFileSync(cluster, text());
    ttp("sim", cluster, "--pcap", capture);
    ttp("compile", cluster, "--out", scratch("out"), "--wireshark");
    const plan = JSON.parse(ttp("check", cluster, "--json"));
    /** @type {[string, string][]} */
    const signals = plan.messages.flatMap((/** @type {any} */ message) => message.signals.map((/** @type {any} */ { name }) => [message.name, name]));
    const fields = signals.map(([message, name]) => `ttp_${plan.name.replaceAll("-", "_")}.${message.startsWith("All") ? "all" : message}.${name}`);
    const scripts = ["wireshark/ttp.lua", scratch("out/cluster.lua")].flatMap((script) => ["-X", `lua_script:${script}`]);
    const columns = ["_ws.lua.error", ...fields].flatMap((name) => ["-e", name]);
    const rows = run("tshark", ["-n", "-2", "-r", capture, ...scripts, "-T", "fields", ...columns]).split("\n").slice(0, -1).map((line) => line.split("\t"));
    assert.deepEqual(rows.filter(([error]) => error), []);
    const findings = /** @type {any[]} */ (decode(capture, cluster).findings);
    signals.forEach(([message, name], column) => {
      const expected = findings.flatMap((finding) => finding.signals?.[message]?.[name].value ?? []).map(Number);
      const shown = rows.map((row) => row[column + 1]).filter(Boolean).map(Number);
      assert.ok(expected.length > 10);
      assert.equal(shown.length, expected.length, name);
      shown.forEach((value, index) => assert.ok(Math.abs(value - expected[index]) <= 1e-14 * Math.abs(value), `${name}: ${value}, not ${expected[index]}`));
    });
  });
}
