import { join } from "node:path";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { newBackend, startConsole, TUNNEL_FILE } from "../../console/support.js";
import { freePort } from "../../support/network.js";
import { findChromium, launchChromium } from "./chromium.js";

// The guard allows loopback targets only, so the map probes neither of these.
const FRP_FILE = `serverAddr = "frp.example.com"

[[proxies]]
name = "postgres"
type = "tcp"
localIP = "db.internal"
localPort = 5432
remotePort = 15432

[[proxies]]
name = "nas-ssh"
type = "stcp"
secretKey = "a-key-for-visitors-only"
localIP = "nas.internal"
localPort = 22
`;

export const DESKTOP = { viewport: { width: 1280, height: 900 } };
export const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true, colorScheme: "dark" };

export const found = await findChromium();

let browser: Browser;

/** Call it in a `describe`, whose tests then share one Chromium. */
export function useChromium() {
  beforeAll(async () => {
    browser = await launchChromium(found);
  });
  afterAll(() => browser.close());
}

/** A page on which any script error, policy violation or request to another origin fails the test. */
export async function newPage(origin, device = DESKTOP) {
  const context = await browser.newContext(device);
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Failed to load resource/.test(message.text()) || faults.push(message.text()));
  page.on("request", (sent) => sent.url().startsWith(`${origin}/`) || faults.push(sent.url()));
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  return page;
}

export async function pairedPage({ server, newCode }, device?) {
  const page = await newPage(server.url, device);
  await page.goto(`${server.url}/#pair=${await newCode()}`);
  return page;
}

/** With NETWRIGHT_SCREENSHOTS set to a folder, the tests leave pictures there. `console.png` is the one in docs/. */
export async function screenshot(page, name) {
  const folder = process.env.NETWRIGHT_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage: name === "console" });
}

export const press = (page, name) => page.getByRole("button", { name }).first().click();
export const openTab = (page, name) => page.getByRole("navigation").getByRole("link", { name }).click();
export const expectText = (page, selector, text) =>
  expect.poll(async () => (await page.locator(selector).allTextContents()).join("\n")).toContain(text);

/** A gateway with services, a tunnel into it, and an frp proxy that publishes a database. */
export async function startNetwork(settings = {}) {
  const gateway = { httpPort: await freePort(), httpsPort: await freePort() };
  const started = await startConsole({ gateway, frp: { config: "frpc.toml" }, ...settings });
  const { instance } = started;
  const route = `  - hostname: shop.example.com
    service: http://localhost:${gateway.httpPort}
    originRequest: { httpHostHeader: shop.test }
  - hostname: preview.example.com
    service: http://localhost:${await freePort()}`;
  instance.write("frpc.toml", FRP_FILE);
  const agent = await started.connectAgent();
  await agent.call("add_service", { host: "shop.test", port: await newBackend() });
  await agent.call("add_service", { host: "shop.test", path: "/api", port: await newBackend() });
  instance.write("config.yml", TUNNEL_FILE.replace("ingress:", `ingress:\n${route}`));
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  await agent.call("proxy_start");
  return { ...started, agent, gatewayUrl: `http://127.0.0.1:${gateway.httpPort}` };
}
