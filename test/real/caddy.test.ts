import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { engineContract } from "../gateway/engine-contract.js";
import { connect } from "../support/agent.js";
import { FREE_PORTS, newBackend, newGateway } from "../support/gateway.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { caddyPackage, startCaddy } from "./support/caddy.js";
import { expectedServer } from "./support/servers.js";

const installed = await expectedServer("Caddy", caddyPackage);

describe.skipIf(!installed)("the caddy engine", () => {
  let caddy;
  beforeAll(async () => {
    const everyRequest = { include: ["http.log.access"], writer: { output: "file", filename: "access.log" } };
    caddy = await startCaddy(installed, { logging: { logs: { everyRequest } } });
  });
  afterAll(() => caddy.stop());
  engineContract(
    () => ({ engine: "caddy", caddyAdmin: caddy.admin }),
    () => caddy.output() + readFileSync(join(caddy.dir, "access.log"), { encoding: "utf8", flag: "a+" }),
  );
});

describe.skipIf(!installed)("a Caddy that has an owner", () => {
  async function ownersCaddy(config?: object, adminPort?: number) {
    const caddy = await startCaddy(installed, config, adminPort);
    onTestFinished(() => caddy.stop());
    return { ...caddy, settings: { engine: "caddy", caddyAdmin: caddy.admin } };
  }

  test("goes on serving its own site, and is left as it was found", async () => {
    const port = await freePort();
    const routes = [{ "@id": "home", handle: [{ handler: "static_response", body: "mine" }] }];
    const site = { listen: [`127.0.0.1:${port}`], automatic_https: { disable: true }, routes };
    const caddy = await ownersCaddy({ apps: { http: { servers: { site } } } });
    const before = caddy.config();
    const { agent, instance, send } = await newGateway(caddy.settings);
    await agent.call("add_service", { host: "api.test", port: (await newBackend()).port });
    expect((await send("api.test")).headers.server).toBe("Caddy");
    expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe("mine");
    expect(JSON.stringify(caddy.config())).not.toContain(instance.read("ca/root-key.pem").split("\n")[2]);
    await agent.call("proxy_stop");
    expect(caddy.config()).toEqual(before);
  });

  test("gets the routes back after it restarts, and refuses writes while it is down", async () => {
    const caddy = await ownersCaddy();
    const { agent, send } = await newGateway(caddy.settings);
    const { port } = await newBackend();
    await agent.call("add_service", { host: "api.test", port });
    await caddy.stop();
    expect((await agent.call("proxy_status")).warnings.join()).toContain("does not answer");
    expect(await agent.error("add_service", { host: "b.test", port })).toMatchObject({
      code: "unavailable",
      rolledBack: true,
    });
    await ownersCaddy({}, caddy.port);
    await expect.poll(async () => (await send("api.test")).status).toBe(200);
    await expect.poll(async () => (await agent.call("proxy_status")).configError).toBeUndefined();
  });

  test("serves on when the gateway is killed, prints no request, and is taken over by the next gateway", async () => {
    const caddy = await ownersCaddy();
    const ports = { httpPort: await freePort(), httpsPort: await freePort() };
    const { agent, send, status } = await newGateway({ ...caddy.settings, ...ports });
    await agent.call("add_service", { host: "api.test", port: (await newBackend()).port });
    process.kill(status.pid, "SIGKILL");
    await expect.poll(async () => (await agent.call("proxy_status")).running).toBe(false);
    for (let count = 0; count < 20; count++) expect((await send("api.test/?token=CANARY")).status).toBe(200);
    await agent.call("proxy_start");
    await send("api.test/again");
    expect((await agent.call("get_request_logs")).items[0].path).toBe("/again");
    expect(caddy.output()).not.toContain("CANARY");
  });

  test("names a taken port", async () => {
    const { port } = await newBackend();
    const agent = await connect(
      newInstance({ gateway: { ...(await ownersCaddy()).settings, ...FREE_PORTS, httpPort: port } }),
    );
    expect((await agent.error("proxy_start")).message).toBe(`Port ${port} is in use by another program.`);
  });

  test("warns of a debug log", async () => {
    const { status } = await newGateway(
      (await ownersCaddy({ logging: { logs: { default: { level: "DEBUG" } } } })).settings,
    );
    expect(status.warnings).toEqual([expect.stringContaining("DEBUG")]);
  });
});
