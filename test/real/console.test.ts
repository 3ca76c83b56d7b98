import { getGlobalDispatcher, request } from "undici";
import { describe, expect, test } from "vitest";
import { askToPublish, newBackend, startConsole, TUNNEL_FILE } from "../console/support.js";
import { FakeProc } from "../fakes/proc.js";
import { connect } from "../support/agent.js";
import {
  DESKTOP,
  expectText,
  found,
  newPage,
  openTab,
  pairedPage,
  PHONE,
  press,
  screenshot,
  startNetwork,
  useChromium,
} from "./support/console-page.js";

describe.skipIf(!found)("the console in Chromium", () => {
  useChromium();

  test("a target on this machine shows its program's whole name", async () => {
    const network = await startNetwork({ host: {} });
    new FakeProc(network.instance).run("redis-server", ["tcp://203.0.113.5:7777"]);
    const page = await pairedPage(network);
    await expect
      .poll(() => page.locator(".map .target", { hasText: "7777" }).locator("text").allTextContents())
      .toEqual(["203.0.113.5:7777", "redis-server"]);
    await screenshot(page, "host");
  });

  test("pair, see the map, approve a pending change, see it applied, undo it", async () => {
    const network = await startNetwork();
    const { instance, agent } = network;
    const before = instance.read("config.yml");
    const service = `http://localhost:${await newBackend()}`;
    await askToPublish(agent, "demo.example.com", { service, ttl: "1h" });

    const page = await pairedPage(network, { ...DESKTOP, deviceScaleFactor: 1.5 });
    await expectText(page, ".findings li:first-child", "5432");
    await expectText(page, ".map .internet .target.high", "5432");
    await expectText(page, ".map .internet .hop", "shop.test");
    await expectText(page, ".map .local .entry", "shop.test");
    expect(await page.locator(".map").textContent()).not.toContain("demo.example.com");
    expect(page.url()).not.toContain("pair");
    expect(await page.context().cookies()).toEqual([]);
    await screenshot(page, "console");

    await page.getByRole("link", { name: "Review" }).click();
    await expectText(page, ".diff .added", service);
    await expectText(page, "article", "It undoes itself after 1h. Approved now, it ends on");
    await screenshot(page, "approval");
    await press(page, "Approve…");
    await screenshot(page, "approval-confirm");
    await press(page, "Approve and apply");
    await expectText(page, "article footer", "Applied");
    expect(instance.read("config.yml")).toContain("demo.example.com");

    await openTab(page, "Exposure");
    await press(page, /^Internet: https:\/\/demo\.example\.com/);
    await expectText(page, "dialog", "Lease ends");
    await press(page, "Show the change");
    await expectText(page, "dialog", "via console");
    await screenshot(page, "change");
    await press(page, "Undo…");
    await expectText(page, "dialog .removed", service);
    await screenshot(page, "undo");
    expect(instance.read("config.yml")).toContain("demo.example.com");
    await press(page, "Confirm undo");
    await expectText(page, "dialog", "Undone");
    expect(instance.read("config.yml")).toBe(before);
    await press(page, "Close");
    await expect.poll(() => page.locator(".map").textContent()).not.toContain("demo.example.com");
    await openTab(page, "Journal");
    await expectText(page, "tbody tr:nth-child(2)", "undone");
    await screenshot(page, "journal");
  });

  test("a password that a change made is shown only when the person asks", async () => {
    const started = await startConsole({ frp: {}, guard: {} });
    started.instance.write("frpc.toml", 'serverAddr = "frp.example.com"\n');
    const proxy = { name: "web", type: "http", localPort: await newBackend(), customDomains: ["web.example.com"] };
    await (
      await started.connectAgent()
    ).call("frp_proxy_add", { ...proxy, httpUser: "ann", generatePassword: true, confirm: true });
    const password = /httpPassword = "(.*)"/.exec(started.instance.read("frpc.toml"))[1];
    const page = await pairedPage(started);
    await openTab(page, "Journal");
    await press(page, /Add the frp proxy/);
    await expectText(page, "dialog", "Show the secret");
    expect(await page.content()).not.toContain(password);
    await press(page, "Show the secret");
    await expectText(page, "dialog", password);
    await screenshot(page, "secret");
  });

  test("pairing, the map, a rejection and signing out take only the keyboard", async () => {
    const { server, newCode, agent } = await startNetwork();
    const changeId = await askToPublish(agent);
    const page = await newPage(server.url);
    const focused = () => page.evaluate(() => document.activeElement.textContent);
    const tabTo = async (text, key = "Tab") => {
      await page.keyboard.press(key);
      for (let stops = 0; stops < 30 && !(await focused()).startsWith(text); stops++) await page.keyboard.press(key);
      expect(await focused()).toContain(text);
    };
    await page.goto(server.url);
    await page.keyboard.type("0000\n");
    await expectText(page, "[role=alert]", "wrong, used or expired");
    await screenshot(page, "pairing");
    await page.keyboard.press("ControlOrMeta+A");
    await page.keyboard.type(`${await newCode()}\n`);
    await page.waitForSelector(".map");

    await tabTo("Internet: ");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await expectText(page, "dialog h2", "preview.example.com");
    await page.keyboard.press("Escape");
    await expect.poll(focused).toMatch(/^Internet: https:\/\/preview\.example\.com/);

    await tabTo("Approvals", "Shift+Tab");
    await page.keyboard.press("Enter");
    await page.waitForSelector("article");
    for (const label of ["Reject…", "Reject it"]) {
      await tabTo(label);
      await page.keyboard.press("Enter");
    }
    await expectText(page, "article footer", "Rejected");
    expect((await agent.call("audit_get", { changeId })).status).toBe("rejected");
    await tabTo("Account", "Shift+Tab");
    await page.keyboard.press("Enter");
    await expectText(page, "dialog", "this browser");
    await tabTo("Sign out");
    await page.keyboard.press("Enter");
    await expectText(page, "h1", "Pair this browser");
  });

  test("a captured request shows its bodies masked, and is replayed after a second press", async () => {
    const network = await startNetwork({ guard: { approval: "human", allowFeatures: ["gateway.capture"] } });
    await network.agent.call("add_service", { host: "hook.test", port: await newBackend(), capture: true });
    const body = '{"event":"<b>paid</b>","token":"CANARY"}';
    await request(`${network.gatewayUrl}/pay`, { method: "POST", headers: { host: "hook.test" }, body });
    const page = await pairedPage(network);
    await openTab(page, "Requests");
    await press(page, "/pay");
    await expectText(page, "dialog", body.replace("CANARY", "****"));
    await screenshot(page, "capture");
    await press(page, "Replay…");
    await press(page, "Confirm replay");
    await expectText(page, "dialog", "The answer was 200");
    expect(network.instance.journal().at(-1)).toMatchObject({ tool: "request_replay", status: "applied" });
    expect((await network.withToken()("replay", { id: "r1" })).status).toBe(403);
  });

  test("requests appear as they arrive, masked, and a path or header full of markup is text", async () => {
    const network = await startNetwork();
    const page = await pairedPage(network);
    await openTab(page, "Requests");
    await expectText(page, "main", "No requests yet");
    const path = `/"><img/src=x><b>bold</b>`;
    const key = "sk-test-0123456789abcdefghijklmnop";
    const headers = { host: "shop.test", authorization: `Bearer ${key}`, "user-agent": "<i>slanted</i>" };
    await request(`${network.gatewayUrl}/lost`, { headers: { host: "nowhere.test" } });
    // A URL would have its brackets encoded on the way.
    await getGlobalDispatcher().request({ origin: network.gatewayUrl, path, method: "GET", headers });
    await expectText(page, "tbody tr:first-child", path);
    await screenshot(page, "requests");
    await page.getByLabel("Status").selectOption("2xx");
    await expect.poll(() => page.locator("tbody tr").count()).toBe(1);
    await press(page, path);
    await expectText(page, "dialog", "<i>slanted</i>");
    await expectText(page, "dialog", "Bearer sk-t****nop");
    expect(await page.content()).not.toContain(key);
    expect(await page.locator("main img, b, i").count()).toBe(0);
  });

  test("a lease is extended and then kept", async () => {
    const started = await startConsole();
    const agent = await started.connectAgent();
    await agent.call("add_service", { host: "brief.test", port: await newBackend(), ttl: "1h" });
    const page = await pairedPage(started);
    await openTab(page, "Leases");
    await press(page, "Extend or keep");
    await page.getByLabel("New end").fill("2d");
    await screenshot(page, "lease");
    await press(page, "Set the new end");
    await press(page, "Confirm the new end");
    await expectText(page, "dialog", "The end is moved");
    await page.keyboard.press("Escape");
    await press(page, "Extend or keep");
    await press(page, "Keep for good");
    await press(page, "Make it permanent");
    await expectText(page, "main", "Nothing is temporary");
  });

  test("on a phone every view fits the screen, and a change can be approved", async () => {
    const network = await startNetwork();
    const hostname = `${"a-long-label".repeat(5)}.example.com`;
    await askToPublish(network.agent, hostname);
    await request(`${network.gatewayUrl}/${"long".repeat(60)}`, { headers: { host: "shop.test" } });
    await network.agent.call("add_service", { host: "brief.test", port: await newBackend(), ttl: "1h" });
    const page = await pairedPage(network, PHONE);
    const views = { Exposure: ".map", Leases: "table", Journal: "table", Requests: "table", Approvals: ".diff" };
    for (const [name, content] of Object.entries(views)) {
      await openTab(page, name);
      await expectText(page, "h1", name);
      await page.waitForSelector(content);
      await screenshot(page, `phone-${name.toLowerCase()}`);
      const edges = await page.$$eval("body :not(thead *)", (all) =>
        all.map((one) => one.getBoundingClientRect().right),
      );
      expect(Math.max(...edges), name).toBeLessThanOrEqual(PHONE.viewport.width);
    }
    for (const name of ["Approve…", "Approve and apply"]) await page.getByRole("button", { name }).tap();
    await expectText(page, "article footer", "Applied");
  });

  test("a map of several pages is whole in picture and table, and a system that fails is unknown", async () => {
    const started = await startConsole({ frp: { config: "frpc.toml" } });
    const port = await newBackend();
    const rule = (_, index) => `  - { hostname: site${index}.example.com, service: "http://localhost:${port}" }`;
    const rules = Array.from({ length: 250 }, rule).join("\n");
    started.instance.write("config.yml", TUNNEL_FILE.replace("ingress:", `ingress:\n${rules}`));
    started.instance.write("frpc.toml", "[[proxies\n");
    expect((await (await started.connectAgent()).call("exposure_map", { limit: 250 })).nextCursor).toBeDefined();
    const page = await pairedPage(started);
    await expectText(page, ".map .unknown", "frp: exposure not known");
    expect(await page.locator(".map .entry").count()).toBe(250);
    await screenshot(page, "large");
    await press(page, "Table");
    expect(await page.locator("tbody tr").count()).toBe(250);
    await page.getByLabel("Filter the map").fill("site24");
    expect(await page.locator("tbody tr").count()).toBe(11);
    await screenshot(page, "table");
  });

  test("a read-only console pages through and searches the journal, and offers no decision", async () => {
    const started = await startConsole({}, "--read-only");
    const [agent, port] = [await connect(started.instance), await newBackend()];
    for (let index = 0; index < 52; index++) await agent.call("add_service", { host: `s${index}.test`, port });
    await askToPublish(agent);
    const page = await pairedPage(started);
    await openTab(page, "Approvals");
    await expectText(page, "article footer", "read-only (--read-only)");
    expect(await page.locator("article button").count()).toBe(0);
    await openTab(page, "Journal");
    await press(page, "Older");
    await expectText(page, "tbody tr:last-child", "s0.test");
    await page.getByLabel("Search changes").fill("s51.test");
    await page.keyboard.press("Enter");
    await expect.poll(() => page.locator("tbody tr").count()).toBe(1);
    await press(page, /s51\.test/);
    await expectText(page, "dialog", "No undo");
  });

  test("a used link asks for a new code, and a stopped server is reported", async () => {
    const { server, newCode } = await startConsole();
    const link = `${server.url}/#pair=${await newCode()}`;
    const [first, second] = [await newPage(server.url), await newPage(server.url)];
    await first.goto(link);
    await expectText(first, "main", "Nothing is exposed");
    await second.goto(link);
    await expectText(second, "[role=alert]", "netwright console");
    await first.reload();
    await expectText(first, "main", "Nothing is exposed");
    await server.stop();
    await expectText(first, "[role=alert]", "does not answer");
  });
});
