import { join } from "node:path";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { FREE_PORTS, gatewayClient } from "../support/gateway.js";
import { BIN, newInstance } from "../support/instance.js";
import { findChromium, launchChromium } from "./support/chromium.js";
import { npmPackage, pypiPackage } from "./support/packages.js";
import { startServer } from "./support/process.js";
import { expectedServer } from "./support/servers.js";

const found = await findChromium();
const flask = await expectedServer("Flask", () => pypiPackage("flask", "3.1.3"));
const vite = await expectedServer("Vite", () => npmPackage("vite", "6.4.6"));

let browser: Browser;

/** Starts an app with `netwright run`, on an instance whose gateway is not running yet, and opens it over HTTPS. */
async function openApp(files: Record<string, string>, command: string[], env: object, ready: RegExp) {
  const instance = newInstance({ gateway: FREE_PORTS });
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  for (const [name, content] of Object.entries(files)) instance.write(join("app", name), content);
  const options = { cwd: instance.path("app"), env: { ...instance.env, ...env }, ready };
  const server = await startServer(process.execPath, [BIN, "run", "shop", "--", ...command], options);
  instance.beforeRemoval(server.stop);
  // Chromium reads its CAs from a database that only NSS's own tools write. The other tests verify the certificates.
  const context = await browser.newContext({ ignoreHTTPSErrors: true });
  onTestFinished(() => context.close());
  const page = await context.newPage();
  await page.goto(/https:\/\/shop\.localhost\S+/.exec(server.output())[0]);
  const color = () => page.evaluate('getComputedStyle(document.querySelector("h1")).color');
  return { instance, server, page, color };
}

describe.skipIf(!found)("in Chromium, over HTTPS", () => {
  beforeAll(async () => {
    browser = await launchChromium(found);
  });
  afterAll(() => browser.close());

  test.skipIf(!flask)("Flask's page has its static files", async () => {
    const files = {
      "app.py": `import flask\napp = flask.Flask(__name__)\napp.route("/")(lambda: '<link rel=stylesheet href=/static/site.css><h1>Shop</h1>')\n`,
      "static/site.css": "h1 { color: rgb(1, 2, 3) }",
    };
    const { instance, server, page, color } = await openApp(
      files,
      ["python3", "-m", "flask", "run"],
      { ...flask.env, HOME: process.env.HOME },
      /Running on/,
    );
    expect(await color()).toBe("rgb(1, 2, 3)");
    expect(await page.evaluate('performance.getEntriesByType("navigation")[0].nextHopProtocol')).toBe("h2");
    await server.stop();
    expect(instance.read("services.yaml")).not.toContain("shop.localhost");
  });

  test.skipIf(!vite)("Vite applies an edit without loading the page again", async () => {
    const files = {
      "package.json": '{"scripts": {"dev": "vite"}}',
      "index.html": '<h1>Shop</h1><script type="module">import "/site.css"</script>',
      "site.css": "h1 { color: rgb(1, 2, 3) }",
    };
    const env = { ...vite.env, npm_config_update_notifier: "false" };
    const { instance, page, color } = await openApp(files, ["npm", "run", "dev"], env, /ready in/);
    await expect.poll(color).toBe("rgb(1, 2, 3)");
    await page.evaluate("window.samePage = true");
    // An edit that comes before the page's WebSocket is open reaches no one, so it is repeated.
    const editAndLook = () => {
      instance.write("app/site.css", "h1 { color: rgb(4, 5, 6) }");
      return color();
    };
    await expect.poll(editAndLook, { interval: 500 }).toBe("rgb(4, 5, 6)");
    expect(await page.evaluate("window.samePage")).toBe(true);
    // Vite falls back to its own port when the WebSocket fails, so the gateway's log must show it.
    await page.close();
    const switched = async () =>
      JSON.parse((await instance.cli("call", "get_request_logs", '{"status":"101"}')).stdout);
    await expect.poll(async () => (await switched()).total).toBeGreaterThan(0);
  });
});

test.skipIf(!vite)("Vite answers under a name that is not below .localhost", async () => {
  const instance = newInstance({ gateway: FREE_PORTS });
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  instance.write("app/index.html", "<h1>Shop</h1>");
  const options = { cwd: instance.path("app"), env: { ...instance.env, ...vite.env }, ready: /ready in/ };
  instance.beforeRemoval((await startServer(process.execPath, [BIN, "run", "shop.test", "--", "vite"], options)).stop);
  const { send } = gatewayClient(JSON.parse((await instance.cli("call", "proxy_status")).stdout));
  expect(await send("shop.test/")).toMatchObject({ status: 200, text: expect.stringContaining("Shop") });
});
