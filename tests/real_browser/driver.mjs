// usage: node driver.mjs SCENARIO URL TOOLS
// Plays one scenario in headless Chromium. Lines on stdout are requests to the program under
// test, which answers each with a line on stdin.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

import * as scenarios from "./scenarios.mjs";

const PATIENCE_MS = 30_000;

const [scenario, url, tools] = process.argv.slice(2);
const { chromium } = createRequire(path.resolve(tools, "package.json"))("playwright-core");
const executablePath = process.env.PATH.split(path.delimiter)
  .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => path.join(folder, name)))
  .find(existsSync);
assert(executablePath, "chromium must be on PATH");

const browser = await chromium.launch({
  executablePath,
  // Chromium cannot start its sandbox as root.
  chromiumSandbox: process.getuid?.() !== 0,
  args: ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
const input = createInterface({ input: process.stdin });
const answers = input[Symbol.asyncIterator]();

try {
  const page = await browser.newPage({ viewport: { width: 1200, height: 780 }, colorScheme: "light" });
  page.setDefaultTimeout(PATIENCE_MS);
  const [faults, requests] = [[], []];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("dialog", (dialog) => faults.push(`dialog: ${dialog.message()}`));
  page.on("request", (request) => requests.push(new URL(request.url())));
  // Breaches of the content security policy show here. Failed requests are the scenarios' matter.
  page.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource")) faults.push(message.text());
  });

  await scenarios[scenario]({
    page,
    url,
    requests,
    async program(request) {
      console.log(request);
      assert.equal((await answers.next()).value, "done");
    },
    /** Waits until `read` gives `expected`, which may be a pattern. */
    async see(read, expected) {
      const compare = expected instanceof RegExp ? assert.match : assert.deepEqual;
      for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(50)) {
        try {
          return compare(await read(), expected);
        } catch (error) {
          assert.deepEqual(faults, []);
          if (Date.now() > deadline) throw error;
        }
      }
    },
    async picture(name) {
      const folder = process.env.ONEUP_SCREENSHOTS;
      if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`) });
    },
  });

  assert.deepEqual(faults, []);
  assert.deepEqual(requests.filter((request) => request.origin !== new URL(page.url()).origin), []);
} finally {
  input.close();
  await browser.close();
}
