// What a user does with the live page, and what they must see. main.rs sets up each program.

import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";

const row = (page, name) => page.locator("#tree .row").filter({ has: page.getByText(name, { exact: true }) });
const names = (page) => () => page.locator("#tree .text").allTextContents();
const text = (locator) => () => locator.textContent();
const where = (page) => () => page.evaluate(() => decodeURI(location.pathname + location.search));
const focused = (page) => () => page.evaluate(() => document.activeElement.querySelector(":scope > .name .text")?.textContent);

const WHOLE_TREE = ["local", "tcp", "errors", "requests", "remote", "udp", "errors", "zähler", "größe"];

/** Waits for the page to have polled this many more times. */
async function polls(page, count) {
  for (let n = 0; n < count; n++) await page.waitForResponse("**/~/system");
}

export async function live({ page, url, see, picture }) {
  await page.goto(url);
  const timer = row(page, "roundtrip_time");
  await timer.click();
  await see(text(timer.locator(".value")), /^p99 [\d.]+ ms$/);
  await see(text(timer.locator(".rate")), /^[1-9][\d.]*K?\/s$/);
  await see(text(row(page, "sent").locator(".value")), /^[\d.,]+ [KM]iB$/);
  await see(() => row(page, "active").locator(".line").getAttribute("d"), /^M[\d.,]+(L[\d.,]+){2,}$/);

  await see(text(page.locator("#detail-help")), "From a request's first byte to its reply.");
  await see(async () => (await page.locator("#distribution .bar").count()) > 20, true);
  await see(() => page.locator("#percentiles dt").allTextContents(), ["p50", "p75", "p90", "p95", "p99", "p99.9"]);
  await see(text(page.locator("#percentiles dd").first()), /^[78]\d\d µs$/);
  await see(text(page.locator("#facts")), /^Threads\d+Descriptors\d+Memory[\d.]+ MiB$/);
  await see(text(page.locator("#queues")), /jobs10,000/);

  if (process.env.ONEUP_SCREENSHOTS) await polls(page, 30);
  await page.mouse.move(0, 0);
  const colours = () => page.evaluate(() => [getComputedStyle(document.body).backgroundColor, getComputedStyle(document.body).color]);
  const brightness = async () => (await colours()).map((colour) => (Number(colour.match(/\d+/)[0]) > 128 ? "bright" : "dim"));
  await see(brightness, ["bright", "dim"]);
  await picture("light");
  await page.emulateMedia({ colorScheme: "dark" });
  await see(brightness, ["dim", "bright"]);
  await picture("dark");

  await page.getByLabel("Recent").check();
  await see(text(page.locator("#percentiles dd").first()), /^[78]\d\d µs$/);
  await page.locator("#more summary").click();
  await see(text(page.locator("#threads")), /oneup-http/);
  await row(page, "active").click();
  await picture("gauge");
  await page.setViewportSize({ width: 390, height: 800 });
  await see(() => page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), true);
  await picture("narrow");
}

export async function mouse({ page, url, see, program, picture }) {
  await page.goto(url);
  await see(names(page), WHOLE_TREE);
  await see(text(row(page, "größe").locator(".value")), "18,446,744,073,709,551,615");
  await row(page, "remote").click();
  await see(names(page), ["local", "tcp", "errors", "requests", "remote", "zähler", "größe"]);

  await row(page, "tcp").hover();
  await row(page, "tcp").locator(".go").click();
  await see(names(page), ["errors", "requests"]);
  await see(where(page), "/local/tcp");
  await program("count local.tcp.requests");
  await see(text(row(page, "requests").locator(".value")), "6");
  await program("count local.tcp.added");
  await see(names(page), ["added", "errors", "requests"]);
  await program("remove local.tcp.added");
  await see(names(page), ["errors", "requests"]);

  await page.getByRole("link", { name: "All metrics" }).click();
  await see(names(page), WHOLE_TREE);
  await page.getByRole("searchbox").fill("ERR");
  await see(names(page), ["local.tcp.errors", "remote.udp.errors"]);
  await see(where(page), "/?filter=ERR");
  await page.reload();
  await see(names(page), ["local.tcp.errors", "remote.udp.errors"]);
  await page.goBack();
  await see(names(page), ["errors", "requests"]);
  await page.getByRole("link", { name: "Text" }).click();
  await see(text(page.locator("body")), "errors: 1\nrequests: 6\n");

  await page.goto(`${url}/zähler.größe/`);
  await see(text(page.locator("#detail-title")), "zähler.größe");
  await page.goto(`${url}/local/sctp/errors`);
  await see(text(page.locator("#empty")), "There is nothing at local.sctp.errors. The nearest is local.");
  await picture("missing");
  await page.locator("#empty a").click();
  await see(names(page), ["tcp", "errors", "requests"]);
}

export async function keyboard({ page, url, see }) {
  const press = async (key, expected) => {
    await page.keyboard.press(key);
    await see(focused(page), expected);
  };
  await page.goto(url);
  await see(names(page), WHOLE_TREE);
  await see(focused(page), "local");
  await press("End", "größe");
  await press("ArrowLeft", "zähler");
  await press("ArrowLeft", "zähler");
  await see(names(page), WHOLE_TREE.slice(0, -1));
  await press("ArrowRight", "zähler");
  await see(names(page), WHOLE_TREE);
  await press("Home", "local");
  await press("ArrowRight", "tcp");
  await polls(page, 2);
  await press("ArrowDown", "errors");
  await see(text(page.locator("#detail-title")), "local.tcp.errors");
  await press("ArrowUp", "tcp");
  await press("Enter", "errors");
  await see(where(page), "/local/tcp");
  await press("Backspace", "tcp");
  await see(where(page), "/local");

  await page.keyboard.press("/");
  await page.keyboard.type("requestz");
  await page.keyboard.press("Backspace");
  await press("Enter", "tcp.requests");
  await page.keyboard.press("/");
  await press("Escape", "tcp");

  // The tree is one stop; before it come the three formats, the filter and the pause button.
  for (let stop = 0; stop < 5; stop++) await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("Enter");
  await see(text(page.getByRole("status")), "Paused");
}

export async function gone({ page, url, see, program, picture }) {
  await page.goto(`${url}/local/tcp`);
  await see(text(page.getByRole("status")), "Live");
  await program("reporter stop");
  await see(text(page.getByRole("alert")), /^The program has gone away\. These figures are from /);
  await see(text(row(page, "requests").locator(".value")), "5");
  await picture("gone");
  await program("count local.tcp.requests");
  await program("reporter start");
  await see(text(page.getByRole("status")), "Live");
  await see(text(row(page, "requests").locator(".value")), "6");
  assert.equal(await page.getByRole("alert").count(), 0);
}

export async function proxied({ page, url, see }) {
  const proxy = http.createServer((request, response) => {
    if (!request.url.startsWith("/ops/app/")) return response.writeHead(404).end();
    http
      .get(url + request.url.slice("/ops/app".length), { headers: request.headers }, (reply) => {
        reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      })
      .on("error", () => response.destroy());
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  try {
    await page.goto(`http://127.0.0.1:${proxy.address().port}/ops/app/local/tcp/`);
    await see(names(page), ["errors", "requests"]);
    await page.getByRole("link", { name: "local" }).click();
    await see(names(page), ["tcp", "errors", "requests"]);
    await see(where(page), "/ops/app/local");
  } finally {
    proxy.close().closeAllConnections();
  }
}

export async function token({ page, url, see, requests, picture }) {
  const enter = async (token) => {
    await page.getByLabel("Bearer token").fill(token);
    await page.keyboard.press("Enter");
  };
  await page.goto(`${url}/local/tcp`);
  await enter("open-barley");
  await see(text(page.getByRole("alert")), "That token is wrong.");
  await see(names(page), []);
  await picture("token");
  await enter("open-sesame");
  await see(names(page), ["errors", "requests"]);
  await see(focused(page), "errors");
  await page.reload();
  await see(names(page), ["errors", "requests"]);
  assert.deepEqual(requests.filter((request) => request.href.includes("open-")), []);
}

export async function markup({ page, url, see, picture }) {
  const planted = `<img id=planted src=x onerror=alert(1)></script>"'&amp;`;
  await page.goto(url);
  await row(page, `{who=${JSON.stringify(planted)}}`).click();
  await see(text(page.locator("#detail-help")), planted);
  await see(text(page.locator("#detail-tags span").last()), `who = ${planted}`);
  await see(text(page.locator("#queues th").last()), planted);
  await see(text(page.locator("#runtimes th").last()), planted);
  await see(text(page.locator("#runtimes tr").last().locator("td").first()), "1");
  await see(async () => (await text(page.locator("#dropped th").last())())?.startsWith('invalid path "<img id=planted'), true);
  await see(text(page.locator("#dropped td").last()), "1");
  await see(() => page.locator("#distribution .bar").count(), 1);
  await picture("markup");

  // This path starts with a route's name, and its address must still lead to the page.
  await page.keyboard.press("Enter");
  await see(where(page), "/metrics/odd?format=html");
  await page.reload();
  await see(text(page.locator("#detail-help")), planted);

  await page.goto(`${url}/?filter=${encodeURIComponent(`${planted}!`)}`);
  await see(text(page.locator("#empty")), `Nothing here matches “${planted}!”.`);
  await page.goto(`${url}/${encodeURIComponent(planted)}`);
  await see(text(page.locator("#crumbs a").last()), planted);
  assert.equal(await page.locator("#planted").count(), 0);
}

export async function huge({ page, url, see, requests, picture }) {
  const polled = async () => {
    await polls(page, 1);
    requests.length = 0;
    await polls(page, 1);
    const levels = requests.filter((request) => request.pathname === "/~/level");
    return [...new Set(levels.map((request) => request.searchParams.get("prefix") ?? ""))].sort();
  };
  await page.goto(url);
  await see(names(page), ["hits", "wide", "zenith"]);
  await see(polled, [""]);

  await row(page, "wide").click();
  await row(page, "Next page").click();
  await see(focused(page), "n00100");
  await see(polled, ["", "wide"]);
  await row(page, "wide").click();
  await row(page, "hits").click();
  await row(page, "Next page").click();
  await see(focused(page), '{user="u00100"}');
  await see(polled, ["", "hits"]);
  await see(() => page.getByRole("treeitem").count(), 105);
  await row(page, "Previous page (this is page 2)").scrollIntoViewIfNeeded();
  await picture("huge");
  await row(page, "Previous page (this is page 2)").click();
  await see(focused(page), '{user="u00000"}');
  const sizes = await page.evaluate(() => performance.getEntriesByType("resource").map((entry) => entry.decodedBodySize));
  assert(Math.max(...sizes) < 50_000, `a reply had ${Math.max(...sizes)} bytes`);

  // This match lies beyond what one request searches.
  await page.getByRole("searchbox").fill("zenith");
  await see(names(page), ["zenith"]);
  await page.getByRole("searchbox").fill("99999");
  await see(async () => (await names(page)()).slice(0, 2), ['hits{user="u99999"}', "wide.n99999"]);
}
