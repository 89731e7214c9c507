// The report in headless Chromium. With SCREENSHOTS set to a folder, it leaves pictures there.

import assert from "node:assert/strict";
import { statSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";

import { chromium } from "playwright-core";

import { example, packets, run, scratch, ttp } from "./common.js";

/** @typedef {import("playwright-core").Page} Page */

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? run("sh", ["-c", "command -v chromium"]).trim(),
  args: ["--disable-gpu", "--disable-quic"],
});
after(() => browser.close());

/** Simulates, and opens the report. No error and no request may follow. @param {string} cluster @param {(page: Page, report: any) => Promise<void>} check @param {string[]} flags */
async function withReport(cluster, check, ...flags) {
  const file = scratch("report.html");
  const report = JSON.parse(ttp("sim", cluster, "--json", "--report", file, ...flags));
  const page = await browser.newPage({ viewport: { width: 1280, height: 1000 }, offline: true });
  /** @type {string[]} */
  const trouble = [];
  page.on("pageerror", (error) => trouble.push(String(error)));
  page.on("console", (message) => trouble.push(message.text()));
  page.on("dialog", (dialog) => trouble.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.isNavigationRequest() || trouble.push(request.url()));
  await page.goto(pathToFileURL(file).href);
  assert.deepEqual(trouble, []);
  await check(page, report);
  await page.close();
  assert.deepEqual(trouble, []);
  assert.ok(statSync(file).size < 10e6, `${statSync(file).size} bytes`);
}

/** @param {Page} page */
const drawn = (page) => page.evaluate(() => new Promise((done) => requestAnimationFrame(done)));
/** @param {Page} page @param {string} selector */
const texts = (page, selector) => page.locator(selector).allTextContents();

/** @param {Page} page @param {string} name */
async function screenshot(page, name) {
  await drawn(page);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
}

/** The inspector's table. @param {Page} page */
async function inspected(page) {
  const [names, values] = [await texts(page, "#inspected td:first-child"), await texts(page, "#inspected td:last-child")];
  return Object.fromEntries(names.map((name, row) => [name, values[row]]));
}

const EXPECTED = {
  "brake-by-wire": ["active", "crash", "noise on", "5/6, no rear_left", "driving"],
  "engine-sensors": ["master", "shadow", "synchronised", "crash"],
  "etcs-stm": ["reference", "synchronised", "isolated"],
};

for (const [name, words] of Object.entries(EXPECTED)) {
  const [cluster, capture] = [`examples/${name}.toml`, scratch("run.pcapng")];
  /** @param {Page} page @param {any} report */
  const check = async (page, report) => {
    await screenshot(page, name);
    assert.equal(await page.textContent("#verdict"), "✓ Every property held");
    const labels = await texts(page, "#timeline text");
    for (const word of [...words, ...report.nodes.map((/** @type {{ name: string }} */ node) => node.name)]) {
      assert.ok(labels.some((label) => label.includes(word)), `${word} in ${labels}`);
    }
    assert.ok((await texts(page, "#clocks text.name")).length >= 2);
    assert.equal(await page.locator("#clocks .limit").count(), 1);
    if (name !== "etcs-stm") assert.ok((await texts(page, "#schedule text")).includes(report.nodes[0].name));

    // Down to single frames, whose fields are those of the capture.
    for (const { fields, bytes } of packets(capture, cluster).slice(0, 12)) {
      await page.keyboard.press(".");
      const shown = await inspected(page);
      assert.equal(shown.bytes.replaceAll(" ", ""), bytes);
      for (const [field, value] of Object.entries(fields)) assert.equal(shown[field], String(value));
    }
    await screenshot(page, `${name}-frames`);
    const chosen = await page.textContent("#inspected");
    await page.evaluate(() => scrollTo(0, 0));
    const outline = await page.locator("#timeline .cursor").evaluate((path) => path.getAttribute("d") ?? "");
    const [x, y, width] = outline.split(/[M hv]/).slice(1).map(Number);
    await page.keyboard.press("Escape");
    await page.click("#timeline", { position: { x: x + width / 2, y: y + 8 } });
    assert.equal(await page.textContent("#inspected"), chosen);

    await page.click("#whole");
    await drawn(page);
    const whole = await page.textContent("#range");
    await page.click("#zoom-in");
    await drawn(page);
    assert.notEqual(await page.textContent("#range"), whole);
    await page.locator("#story button").last().click();
    await screenshot(page, `${name}-event`);
  };
  test(`the report of ${name} shows the run`, () => withReport(cluster, check, "--pcap", capture));
}

test("violations come first, in words", () =>
  withReport("examples/babbler-unguarded.toml", async (page, report) => {
    await screenshot(page, "violations");
    assert.match((await page.textContent("#verdict")) ?? "", new RegExp(`^✗ ${report.violation_count} violation`));
    assert.ok((await page.textContent("#violations"))?.includes(report.violations[0].detail));
    await page.locator("#violations button").first().click();
    await drawn(page);
    assert.equal(await page.locator("#timeline .violation").count(), 1);
  }));

test("hostile names stay text", () => {
  const names = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(2)>", "<!--<script>", "@@data@@ &lt; \"'\\ ${x}", "__proto__"];
  const quote = (/** @type {string} */ name) => JSON.stringify(name);
  const title = `</title>${names[0]}@@script@@`;
  const lines = [
    `protocol = "ttp-c"\nname = ${quote(title)}\nsim.duration = "20 ms"\nmode = [{ name = ${quote(names[1])} }]`,
    `node = [${names.map((name) => `{ name = ${quote(name)} }`)}]`,
    `message = [${names.map((name) => `{ name = ${quote(name)}, sender = ${quote(name)}, bytes = 1 }`)}]`,
  ];
  writeFileSync(scratch("hostile.toml"), lines.join("\n"));
  return withReport(scratch("hostile.toml"), async (page) => {
    for (const key of "nnnn" + ".".repeat(30)) await page.keyboard.press(key);
    await screenshot(page, "hostile");
    assert.equal(await page.textContent("h1"), title);
    assert.equal(await page.title(), `${title}: simulation report`);
    assert.deepEqual(await texts(page, "#tables > div:first-child td:first-child"), names);
    assert.deepEqual([await page.locator("script").count(), await page.locator("img").count()], [2, 0]);
  });
});

test("a million slots stay small and quick, with detail at the faults", () =>
  // Six slots a millisecond.
  withReport(example("brake-by-wire", "167 s"), async (page) => {
    await screenshot(page, "million");
    assert.match((await page.textContent("#omissions")) ?? "", /holds the \d+ of 200\d{4} frames/);
    const slowest = await page.evaluate(async () => {
      let worst = 0;
      for (const id of [...Array(12).fill("zoom-in"), "whole"]) {
        const start = performance.now();
        document.getElementById(id)?.click();
        await new Promise((done) => requestAnimationFrame(done));
        worst = Math.max(worst, performance.now() - start);
      }
      return worst;
    });
    console.log(`the slowest redraw took ${Math.round(slowest)} ms`);
    assert.ok(slowest < 2000, `${slowest} ms`);
    await page.locator("#story li", { hasText: "rear_left" }).nth(1).getByRole("button").click();
    await page.keyboard.press(".");
    assert.match((await page.textContent("#inspected h3")) ?? "", /^\d+\.\d+ ms: frame from/);
  }));

test("the report plots the chosen signals, and shows those of a frame", () =>
  withReport("examples/brake-by-wire.toml", async (page) => {
    assert.deepEqual(await texts(page, "#signals text.name"), ["travel", "force", "pressed", "sensor"]);
    assert.ok((await texts(page, "#signals text")).includes("failed"));
    await page.getByLabel("force", { exact: true }).uncheck();
    await page.fill("#signal-filter", "rear_left_sp");
    await page.locator("#signal-choice label:visible").click();
    await drawn(page);
    assert.deepEqual(await texts(page, "#signals text.name"), ["travel", "pressed", "sensor", "speed"]);
    // The wheel is off for 50 ms, which parts its curve in two.
    assert.equal((await page.getAttribute("#signals .curve", "d"))?.match(/M/g)?.length, 5);
    for (let frame = 0; frame < 40 && !("pedal_position.travel" in (await inspected(page))); frame++) await page.click("#next-frame");
    assert.match((await inspected(page))["pedal_position.travel"], /^[\d.]+ %$/);
    await screenshot(page, "signals");
  }));
