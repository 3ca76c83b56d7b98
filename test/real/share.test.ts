// Two network namespaces, joined by a cable: the owner's machine, with frps and a tailnet of its own, and a phone that
// has only Chromium. Their addresses and ports are fixed, since the namespaces are this test's own.

import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { FREE_PORTS } from "../support/gateway.js";
import { BIN, newInstance, TestInstance } from "../support/instance.js";
import { run } from "./support/cache.js";
import { findChromium, NO_CALLING_OUT } from "./support/chromium.js";
import { realFrp } from "./support/frp.js";
import { requireNamespaces, startNamespace } from "./support/namespace.js";
import { npmPackage } from "./support/packages.js";
import { findZbar, scanTerminal } from "./support/qr-code.js";
import { expectedServer } from "./support/servers.js";
import { findTailscale, startTailnet } from "./support/tailnet.js";

const [OWNER, PHONE, NEIGHBOUR] = ["10.99.0.1", "10.99.0.2", "10.99.0.3"];
const namespaces = await expectedServer("network namespaces", () =>
  requireNamespaces().then(() => ({ version: "veth" })),
);
const [found, zbar, tailscale] = [await findChromium(), await findZbar(), await findTailscale()];
const vite = await expectedServer("Vite", () => npmPackage("vite", "6.4.6"));

const GET = `const [url, localAddress, headers] = process.argv.slice(1);
  require("node:http").get(url, { localAddress, headers: JSON.parse(headers) }, (reply) => console.log(reply.resume().statusCode))`;

describe.skipIf(!namespaces || !found || !zbar || !vite)("a share, in Chromium on another machine", () => {
  const home = new TestInstance();
  let network;
  let onPhone: string[];
  let browser: Browser;

  beforeAll(async () => {
    network = await startNamespace(home.dir);
    const { pid } = await network.start("unshare", ["--net", "sh", "-c", "echo up; exec sleep 3600"], { ready: /up/ });
    onPhone = ["--target", String(pid), "--user", "--net", "--preserve-credentials"];
    const up = (...addresses) =>
      `${addresses.map((own) => `ip address add ${own}/24 dev eth0;`).join(" ")} ip link set eth0 up`;
    await network.run("sh", ["-ec", `ip link add eth0 type veth peer eth0 netns ${pid}; ${up(OWNER)}`]);
    await run("nsenter", [...onPhone, "sh", "-ec", `ip link set lo up; ${up(PHONE, NEIGHBOUR)}`]);
    home.write("chromium", `#!/bin/sh\nexec nsenter ${onPhone.join(" ")} "${found.path}" "$@"\n`, 0o755);
    const args = [...NO_CALLING_OUT, `--host-resolver-rules=MAP * ${OWNER}`];
    browser = await chromium.launch({
      executablePath: home.path("chromium"),
      args,
      env: { ...process.env, ...found.env },
    });
  });
  afterAll(async () => {
    await browser?.close();
    await network?.stop();
    await home.remove();
  });

  /** Runs Vite under `run --share`, and scans the code that it prints. */
  async function shareVite(settings: object, flags: string[]) {
    const instance = newInstance({ gateway: FREE_PORTS, guard: { allowFeatures: ["share.lan"] }, ...settings });
    const netwright = (...args: string[]) => network.run(process.execPath, [BIN, ...args], instance.env);
    instance.beforeRemoval(() => netwright("proxy", "stop"));
    instance.write("app/index.html", '<h1>Shop</h1><script type="module">import "/site.css"</script>');
    instance.write("app/site.css", "h1 { color: rgb(1, 2, 3) }");
    const options = { cwd: instance.path("app"), env: { ...instance.env, ...vite.env }, ready: /ready in/ };
    const server = await network.start(process.execPath, [BIN, "run", "--share", ...flags, "--", "vite"], options);
    instance.beforeRemoval(server.stop);
    const link = await scanTerminal(zbar, server.output(), instance.path("code.pgm"));
    expect(server.output().split("\n")).toContain(link);
    return { instance, netwright, server, link };
  }

  /** Sees the page and a hot reload as the guest, who is then removed. */
  async function visitAndBeRemoved({ instance, netwright, server, link }, proxy?: { server: string }) {
    const context = await browser.newContext({ proxy });
    onTestFinished(() => context.close());
    const page = await context.newPage();
    const socket = page.waitForEvent("websocket");
    await page.goto(link);
    const color = () => page.evaluate('getComputedStyle(document.querySelector("h1")).color').catch(String);
    await expect.poll(color).toBe("rgb(1, 2, 3)");
    expect([page.url(), await page.evaluate("window.samePage = true; document.cookie")]).toEqual([
      link.split("#")[0],
      "",
    ]);
    // An edit that comes before the page's WebSocket is open reaches no one, so it is repeated.
    const editAndLook = () => {
      instance.write("app/site.css", "h1 { color: rgb(4, 5, 6) }");
      return color();
    };
    await expect.poll(editAndLook, { interval: 500 }).toBe("rgb(4, 5, 6)");
    expect(await page.evaluate("window.samePage")).toBe(true);

    const [{ changeId, guests, refused }] = JSON.parse(await netwright("share", "list", "--json")).items;
    expect([guests[0].visits > 3, refused]).toEqual([true, 0]);
    const closedAt = (await socket).waitForEvent("close").then(Date.now);
    await netwright("call", "share_update", JSON.stringify({ changeId, removeGuests: ["guest"] }));
    const applied = instance.journal().findLast(({ tool }) => tool === "share_update");
    expect(await closedAt).toBeLessThan(Date.parse(applied.ts) + 1000);
    await page.goto(link);
    await page.reload();
    await page.getByText("This link does not work").waitFor();

    await server.stop();
    await expect.poll(() => netwright("share", "list")).toContain("Nothing is shared");
  }

  /** The statuses that a guest's script gets from the phone's address, and from its neighbour's with forged headers. */
  async function fromBothAddresses(link: string) {
    const { host, port, hash } = new URL(link);
    const forged = {
      "x-forwarded-for": PHONE,
      "x-real-ip": PHONE,
      "cf-connecting-ip": PHONE,
      forwarded: `for=${PHONE}`,
    };
    const headers = JSON.stringify({ host, authorization: `Bearer ${hash.slice("#guest=".length)}`, ...forged });
    const get = (from) =>
      run("nsenter", [...onPhone, process.execPath, "-e", GET, `http://${OWNER}:${port}/`, from, headers]);
    return [Number(await get(PHONE)), Number(await get(NEIGHBOUR))];
  }

  test("over the LAN", async () => {
    const shared = await shareVite({}, []);
    expect(shared.link).toContain(`http://${OWNER}:`);
    await visitAndBeRemoved(shared);
  });

  describe.skipIf(!realFrp)("through frp", () => {
    const frp = { config: home.path("frpc.toml") };
    beforeAll(async () => {
      home.write("frps.toml", `bindAddr = "${OWNER}"\nvhostHTTPPort = 8000\nsubDomainHost = "frp.example"\n`);
      home.write("frpc.toml", `serverAddr = "${OWNER}"\nwebServer.port = 7400\n`, 0o600);
      await network.start(realFrp.frps, ["-c", home.path("frps.toml")], { ready: /started successfully/ });
      await network.start(realFrp.frpc, ["-c", frp.config], { ready: /login to server success/ });
    });

    test.each([
      ["on a port that frps chooses", []],
      ["at a host name", ["--hostname", "shop"]],
    ])("%s", async (_how, flags) => {
      const before = home.read("frpc.toml");
      const shared = await shareVite({ frp }, ["--via", "frp", "--allow-from", PHONE, ...flags]);
      await visitAndBeRemoved(shared);
      expect(home.read("frpc.toml")).toBe(before);
    });

    test.each([{}, { hostname: "forged" }])("no forged header passes allowFrom (%j)", async (place) => {
      const instance = newInstance({ gateway: FREE_PORTS, frp });
      const netwright = (...args: string[]) => network.run(process.execPath, [BIN, ...args], instance.env);
      instance.beforeRemoval(() => netwright("proxy", "stop"));
      const args = { port: 9, audience: "internet", allowFrom: [PHONE], confirm: true, ...place };
      const { guests, changeId } = JSON.parse(await netwright("call", "share", JSON.stringify(args)));
      instance.beforeRemoval(() => netwright("undo", changeId));
      // Nothing listens on port 9, so whoever is let in gets 502.
      expect(await fromBothAddresses((await netwright("secret", "show", guests[0].linkReference)).trim())).toEqual([
        502, 403,
      ]);
    });
  });

  test.skipIf(!tailscale)("through Tailscale Serve", async () => {
    const cli = await startTailnet(tailscale, network, home, `${OWNER}:8118`);
    const peer = (await cli("peer", "ip")).trim().split("\n");
    const tunnels = { ts: { provider: "tailscale-serve", socket: home.path("box.sock") } };
    // No certificate can be had offline, so it is served on port 80. Chromium joins the tailnet through the peer's proxy.
    const shared = await shareVite({ tunnels }, ["--via", "ts", "--remote-port", "80", "--allow-from", peer.join()]);
    expect(shared.link).toContain("http://box.test/#guest=");
    await visitAndBeRemoved(shared, { server: `http://${OWNER}:8118` });
  });
});
