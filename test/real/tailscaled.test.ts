import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newInstance, TestInstance } from "../support/instance.js";
import { tunnelContract } from "../systems/tunnel/contract.js";
import { startNamespace } from "./support/namespace.js";
import { findTailscale, startTailnet } from "./support/tailnet.js";

const tailscale = await findTailscale();

// These ports are fixed, since the namespace is this test's own. A connection that stayed open would keep its backend.
const BACKEND = `for (const port of [3000, 3001])
  require("node:http").createServer((request, response) => response.setHeader("connection", "close").end(port + " got " + request.url)).listen(port, "127.0.0.1", () => console.log(port))`;
const CALLER = `const [proxy, url] = process.argv.slice(1);
  require("node:http").get({ host: "127.0.0.1", port: proxy, path: url, headers: { host: new URL(url).host }, timeout: 5000 }, (reply) => reply.pipe(process.stdout))
    .on("timeout", () => process.exit(1))`;

describe.skipIf(!tailscale)("against tailscaled", () => {
  const home = new TestInstance();
  let network;
  let cli;
  const serveConfig = async () => JSON.parse(await cli("box", "serve", "status", "--json"));

  beforeAll(async () => {
    network = await startNamespace(home.dir);
    await network.start(process.execPath, ["-e", BACKEND], { ready: /3001/ });
    cli = await startTailnet(tailscale, network, home, "127.0.0.1:8118");
  });
  afterAll(async () => {
    await network?.stop();
    await home.remove();
  });

  /** An instance on a node whose only handlers were made by Tailscale's own command. */
  async function fresh() {
    await cli("box", "serve", "reset");
    await cli("box", "serve", "--bg", "--set-path=/docs", "http://127.0.0.1:4000");
    await cli("box", "serve", "--bg", "--tcp=2222", "tcp://127.0.0.1:22");
    return newInstance({ tunnels: { ts: { provider: "tailscale-serve", socket: home.path("box.sock") } } });
  }

  tunnelContract("tailscale-serve", async () => ({
    instance: await fresh(),
    tunnel: "ts",
    route: { path: "/api" },
    add: { service: "http://127.0.0.1:3000" },
    update: { service: "http://127.0.0.1:3001" },
    refused: { pathRegex: "^/api" },
    snapshot: serveConfig,
    secrets: [],
  }));

  test("a peer's request passes through a route to its backend, until the route is undone", async () => {
    const agent = await connect(await fresh());
    const address = (await cli("box", "ip", "-4")).trim();
    const get = (url: string) => network.run(process.execPath, ["-e", CALLER, "8118", url]).catch(String);
    const route = { tunnel: "ts", port: 9000, confirm: true };
    await agent.call("tunnel_route_add", { ...route, service: "tcp://127.0.0.1:3000" });
    await expect.poll(() => get(`http://${address}:9000/a`)).toBe("3000 got /a");
    const { changeId } = await agent.call("tunnel_route_update", { ...route, service: "tcp://127.0.0.1:3001" });
    await expect.poll(() => get(`http://${address}:9000/a`)).toBe("3001 got /a");
    await agent.call("change_undo", { changeId, confirm: true });
    await expect.poll(() => get(`http://${address}:9000/a`)).toBe("3000 got /a");

    const { entry } = await agent.call("tunnel_route_add", {
      tunnel: "ts",
      port: 80,
      path: "/api",
      service: "http://127.0.0.1:3001",
    });
    await expect.poll(() => get(`${entry}/users`)).toBe("3001 got /users");
    expect(await agent.call("tunnel_route_match", { tunnel: "ts", url: `${entry}/users` })).toMatchObject({
      forwardedPath: "/users",
    });
  });

  test("Funnel is on for Tailscale's own command too, and only on a port that the tailnet grants", async () => {
    const agent = await connect(await fresh());
    const route = { tunnel: "ts", service: "http://127.0.0.1:3000", audience: "internet", confirm: true };
    expect(await agent.error("tunnel_route_add", { ...route, port: 8443 })).toMatchObject({
      hint: "Its ports are 8080,443.",
    });
    const { changeId } = await agent.call("tunnel_route_add", { ...route, port: 8080 });
    expect(await cli("box", "serve", "status")).toMatch(/:8080 \(Funnel on\)/);
    await agent.call("change_undo", { changeId, confirm: true });
    expect(await cli("box", "serve", "status")).not.toContain("Funnel on");
  });
});
