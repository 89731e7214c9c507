// sigrok's UART decoder reads the TTP/A line from the waveform.

import assert from "node:assert/strict";
import { test } from "node:test";

import { example, packets, run, scratch, ttp } from "./common.js";

const LINES = [
  { name: "engine-sensors", duration: "6 s", rate: 10_000, wires: ["bus"] },
  { name: "door-switches", duration: "2 s", rate: 10_000, wires: ["bus"] },
  { name: "hydraulics", duration: "500 ms", rate: 19_200, wires: ["bus", "bus1"], faultless: true },
];

for (const { name, duration, rate, wires, faultless } of LINES) {
  test(`sigrok reads the bytes and parity of ${name}`, () => {
    const [cluster, waveform, capture] = [example(name, duration, faultless), scratch("run.vcd"), scratch("run.pcapng")];
    ttp("sim", cluster, "--vcd", waveform, "--pcap", capture);
    wires.forEach((wire, channel) => {
      // Against even parity, so a parity error is an odd character.
      const decoder = `uart:rx=${wire}:baudrate=${rate}:parity=even:format=hex`;
      const rows = "uart=rx-data:rx-parity-ok:rx-parity-err";
      const text = run("sigrok-cli", ["-I", "vcd", "-i", waveform, "-P", decoder, "-A", rows]);
      const read = [...text.matchAll(/: ([0-9A-F]{2})\n.*: Parity (bit|error)/g)].map(([, digits, parity]) => {
        const ones = parseInt(digits, 16).toString(2).replaceAll("0", "").length;
        return [parseInt(digits, 16), (ones + Number(parity === "error")) % 2];
      });
      const sent = packets(capture, cluster)
        .filter((packet) => packet.channel === channel)
        .map(({ fields }) => [fields["ttpa.byte"], fields["ttpa.parity_bit"]]);
      assert.ok(sent.length > 100);
      // The run may end between a character's parity and its stop bit.
      assert.ok(read.length <= sent.length + 1);
      assert.deepEqual(read.slice(0, sent.length), sent);
    });
  });
}

test("sigrok reads the frames of TTP/C on a UART", () => {
  const [cluster, waveform, capture] = [example("rs485", "300 ms"), scratch("run.vcd"), scratch("run.pcapng")];
  ttp("sim", cluster, "--vcd", waveform, "--pcap", capture);
  for (const channel of [0, 1]) {
    const decoder = `uart:rx=channel${channel}:baudrate=115200:parity=even:format=hex`;
    const rows = "uart=rx-data:rx-parity-err:rx-warnings";
    const text = run("sigrok-cli", ["-I", "vcd:downsample=100", "-i", waveform, "-P", decoder, "-A", rows]);
    const filter = `frame.interface_id == ${channel}`;
    const sent = run("tshark", ["-r", capture, "-Y", filter, "-T", "fields", "-e", "data.data"]).replaceAll("\n", "");
    assert.ok(sent.length > 2000);
    // The run may end inside a frame, which the capture then lacks.
    assert.equal(text.replaceAll(/uart-1: |\n/g, "").toLowerCase().slice(0, sent.length), sent);
  }
});

test("sigrok finds the wires of the other protocols", () => {
  for (const [name, wires] of Object.entries({
    "brake-by-wire": ["channel0_busy", "channel1_busy", "pedal_cold_start", "rear_left_fault"],
    "etcs-stm": ["channel0_busy", "onboard_reference", "stm_b_isolated"],
  })) {
    ttp("sim", example(name, "5 ms", true), "--vcd", scratch("run.vcd"));
    const shown = run("sigrok-cli", ["-I", "vcd", "-i", scratch("run.vcd"), "--show"]);
    for (const wire of wires) assert.ok(shown.includes(`- ${wire}: logic`), `${wire} in ${shown}`);
  }
});
