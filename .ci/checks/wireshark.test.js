// The dissector against the simulator's own fields, and the analyser against editcap's files.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";

import { decode, packets, run, scratch, ttp } from "./common.js";

const DISSECTOR = ["-X", "lua_script:wireshark/ttp.lua"];
/** What the dissector shows beyond the simulator's fields. */
const EXTRA = /\.(member|c_state_crc|malformed)$/;
/** Each field of the dissector, and whether it holds bytes. */
const FIELDS = run("tshark", ["-G", "fields", ...DISSECTOR])
  .split("\n")
  .map((line) => line.split("\t"))
  .filter(([kind, , name]) => kind === "F" && /^(ttpc|ttpa|safelink|safetime)\./.test(name) && !EXTRA.test(name))
  .map(([, , name, type]) => ({ name, isBytes: type === "FT_BYTES" }));
/** @type {Set<string>} */
const compared = new Set();

/** @type {Record<string, string>} */
const CLUSTERS = {
  "TTP/C": "examples/brake-by-wire.toml",
  "TTP/A": "examples/engine-sensors.toml",
  "compact TTP/A": "examples/door-switches.toml",
  "Safe Time": "examples/etcs-stm.toml",
  "Safe Time on two buses": ".ci/checks/dual-bus.toml",
};

/** @param {string} capture @param {string} cluster */
function compare(capture, cluster) {
  const frame = ["frame.time_epoch", "frame.interface_id", "frame.packet_flags_symbol_error", "_ws.lua.error"];
  const columns = [...frame, ...FIELDS.map(({ name }) => name)].flatMap((name) => ["-e", name]);
  const lines = run("tshark", ["-n", "-r", capture, ...DISSECTOR, "-T", "fields", ...columns]).split("\n").slice(0, -1);
  const expected = packets(capture, cluster);
  const origin = BigInt(decode(capture, cluster, "--brief").origin_s) * 1_000_000_000n;
  assert.equal(lines.length, expected.length);
  assert.ok(lines.length > 200);
  expected.forEach(({ at_ns, channel, garbled, bytes, fields }, index) => {
    const [time, device, symbolError, luaError, ...values] = lines[index].split("\t");
    const shown = FIELDS.flatMap(({ name, isBytes }, column) =>
      values[column] === "" ? [] : [[name, isBytes ? values[column] : Number(values[column])]],
    );
    // Wireshark has no empty field.
    const own = Object.entries(fields).filter(([, value]) => value !== "");
    assert.deepEqual(
      [index, bytes, Number(BigInt(time.replace(".", "")) - origin), Number(device), /1|True/.test(symbolError), luaError, Object.fromEntries(shown)],
      [index, bytes, at_ns, channel, garbled, "", Object.fromEntries(own)],
    );
    for (const [name] of own) compared.add(name);
  });
}

for (const [title, cluster] of Object.entries(CLUSTERS)) {
  const capture = scratch(`${title.replace(/\W/g, "-")}.pcapng`);
  /** @param {string[]} flags */
  const edited = (...flags) => {
    run("editcap", [...flags, capture, scratch("edited")]);
    return scratch("edited");
  };

  test(`tshark shows the simulator's fields for ${title}`, () => {
    ttp("sim", cluster, "--pcap", capture);
    compare(capture, cluster);
  });

  test(`they agree on damaged and shortened packets of ${title}`, () => {
    compare(edited("-E", "0.08", "--seed", "1"), cluster);
    if (!title.includes("TTP/A")) compare(edited("-L", "-C", "-3"), cluster);
  });

  test(`the analyser reads ${title} after editcap`, () => {
    const original = decode(capture, cluster);
    assert.ok(original.counts.frame > 200);
    assert.deepEqual(decode(edited("-F", "pcapng", "-a", "1:a comment"), cluster), original);

    const dated = decode(edited("-t", "1700000000"), cluster);
    const shift = (dated.origin_s - 1_700_000_000) * 1e9;
    assert.deepEqual(dated.findings.map((finding) => ({ ...finding, at_ns: finding.at_ns + shift })), original.findings);

    for (const format of ["nsecpcap", "pcap", "modpcap"]) {
      const classic = decode(edited("-F", format), cluster);
      assert.deepEqual([format, classic.packets, classic.counts], [format, original.packets, original.counts]);
    }
  });
}

const hex = (/** @type {number[]} */ bytes) => Buffer.from(bytes).toString("hex").replace(/../g, " $&");
const upTo = (/** @type {number} */ count) => [...Array(count).keys()];
/** Every first byte or command, with every length near a limit. @type {[string, number, number[][]][]} */
const SHAPES = [
  ["TTP/C", 147, upTo(17).flatMap((header) => [...upTo(23), 243, 244, 258, 259, 260].map((length) => [header, ...upTo(length).map((n) => 37 * n)]))],
  ["TTP/A", 148, upTo(256).flatMap((byte) => upTo(9).map((flags) => [byte, flags]))],
  [
    "Safe Time",
    149,
    upTo(256).flatMap((command) =>
      [0, 3, 4, 6, 8, 10, 11, 16, 17, 21, 25, 27, 48, 49, 243].flatMap((length) => [
        [2, 79, 33, 33, 0, 9, command, ...upTo(length).map((n) => ([4, 5, 9].includes(n) ? 0 : n))],
        ...(command >> 6 === 2 ? [[127, 2, 39, 39, 1, 3, 0, 0, command, 1, 2, 3, 4, ...upTo(length).map((n) => 255 - n)]] : []),
      ]),
    ),
  ],
];

for (const [title, linkType, shapes] of SHAPES) {
  test(`they agree on every shape of ${title} packet`, () => {
    writeFileSync(scratch("shapes.txt"), shapes.map((bytes) => `000000${hex(bytes)}\n`).join(""));
    run("text2pcap", ["-q", "-N", "channel 0", "-l", String(linkType), scratch("shapes.txt"), scratch("shapes")]);
    compare(scratch("shapes"), CLUSTERS[title]);
  });
}

test("the analyser misses the packets that editcap deletes", () => {
  const [capture, cluster] = [scratch("TTP-C.pcapng"), CLUSTERS["TTP/C"]];
  const lost = packets(capture, cluster)[499];
  run("editcap", [capture, scratch("gap"), "500"]);
  const missing = (/** @type {string} */ file) => decode(file, cluster).findings.filter(({ kind }) => kind === "missing");
  const [first, ...rest] = missing(scratch("gap"));
  assert.equal(first.channel, lost.channel);
  assert.ok(Math.abs(first.at_ns - lost.at_ns) < 10_000);
  assert.equal(rest.length, missing(capture).length);
});

test("the analyser reads what mergecap makes of the two channels, and packets that are cut short", () => {
  const [capture, cluster] = [scratch("TTP-C.pcapng"), CLUSTERS["TTP/C"]];
  const parts = [1, 0].map((channel) => scratch(`channel-${channel}`));
  parts.forEach((part, place) => run("tshark", ["-r", capture, "-Y", `frame.interface_id != ${place}`, "-w", part]));
  for (const flags of [[], ["-a"], ["-I", "none"], ["-F", "nsecpcap"]]) {
    run("mergecap", [...flags, "-w", scratch("merged"), ...parts]);
    assert.deepEqual([flags, decode(scratch("merged"), cluster).counts], [flags, decode(capture, cluster).counts]);
  }
  run("editcap", ["-s", "3", capture, scratch("cut")]);
  assert.equal(decode(scratch("cut"), cluster).problems, 0);
  const summaries = run("tshark", ["-r", scratch("cut"), ...DISSECTOR, "-T", "fields", "-e", "_ws.col.Info", "-e", "ttpc.crc"]);
  assert.match(summaries, /^((Cut short by the recorder: 3 of \d+ bytes|\[garbled\] Noise)\t\n)+$/);
});

test("a summary shows a negative transfer time", () => {
  const text = readFileSync(CLUSTERS["Safe Time"], "utf8").replace(/^static_transfer = .*$/m, 'static_transfer = "-5 ms"');
  writeFileSync(scratch("negative.toml"), text);
  ttp("sim", scratch("negative.toml"), "--pcap", scratch("negative"));
  assert.match(run("tshark", ["-r", scratch("negative"), ...DISSECTOR]), /dynamic and -5 ms static/);
});

test("every field was compared", () => {
  assert.deepEqual(FIELDS.map(({ name }) => name).filter((name) => !compared.has(name)), []);
  assert.ok(compared.size > 35);
});
