import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { stringify as toToml } from "smol-toml";
import { expect, test } from "vitest";
import { stringify as toYaml } from "yaml";
import { newBackend, startGateway } from "../support/gateway.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { HOSTS, PATHS, randomNetwork } from "./random-writes.js";
import { realFrp, startFrp } from "./support/frp.js";

const SEEDS = (process.env.NETWRIGHT_TEST_SEEDS ?? "1,2").split(",").map(Number);
const WRITES = 40;

/** What an outside caller without credentials gets: a backend's name and the path that it saw, or nothing. */
async function probe(port: number, host: string, path: string) {
  // frps pools its connections, and a pooled one outlives an edit. One that asked for an upgrade is not used again.
  const headers = { host, connection: "upgrade", upgrade: "probe" };
  const [response] = await once(request({ host: "127.0.0.1", port, path, headers, agent: false }).end(), "response");
  const body = await text(response);
  return response.statusCode === 200 ? body : undefined;
}

function covers(entry: string, { port, host, path }, rawPort: number) {
  const [, scheme, name, prefix] = /^(\w+):\/\/([^/]+)(.*)$/.exec(entry);
  if (scheme === "tcp") return port === rawPort;
  return port !== rawPort && host.endsWith(name.replace("*", "")) && path.startsWith(prefix);
}

test.skipIf(!realFrp).each(SEEDS)(
  "whatever newly passes or reaches another backend was called risky and named (seed %i)",
  async (seed) => {
    const [httpPort, httpsPort, rawPort] = [await freePort(), await freePort(), await freePort()];
    const settings = { frp: {}, gateway: { httpPort, httpsPort }, guard: { allowTargets: [`localhost:${httpPort}`] } };
    const instance = newInstance(settings, { HOOK_SECRET: "a-hook-secret" });
    const backends = [];
    while (backends.length < 2) {
      const { port } = await newBackend((incoming, response) => {
        response.writeHead(200, { connection: "close" }).end(`${incoming.socket.localPort} ${incoming.url}`);
      });
      backends.push(port);
    }
    // With an even seed, a tcp proxy also publishes the whole gateway.
    const raw = seed % 2 === 0 ? [{ name: "raw", type: "tcp", localPort: httpPort, remotePort: rawPort }] : [];
    const { proxies, services, nextWrite } = randomNetwork(seed, instance, backends, httpPort);
    instance.write("services.yaml", toYaml({ services }, { aliasDuplicateObjects: false }));
    const frpc = await startFrp(instance, toToml({ proxies: [...raw, ...proxies] }));
    const { agent } = await startGateway(instance);
    const urls = [frpc.frps.vhost.port, ...raw.map(({ remotePort }) => remotePort)].flatMap((port) =>
      HOSTS.flatMap((host) => PATHS.map((path) => ({ port, host, path }))),
    );
    const probeAll = () => Promise.all(urls.map(({ port, host, path }) => probe(port, host, path)));

    const seen = { widened: 0, harmless: 0 };
    let lastChange;
    let before = await probeAll();
    for (let round = 0; round < WRITES; round++) {
      const [tool, args] = nextWrite(lastChange);
      const plan = await agent.attempt(tool, { ...args, dryRun: true });
      if (!plan.dryRun) continue;
      lastChange = (await agent.attempt(tool, { ...args, confirm: true })).changeId ?? lastChange;
      const after = await probeAll();
      const widened = urls.filter((_, index) => after[index] !== undefined && after[index] !== before[index]);
      for (const url of widened) {
        const index = urls.indexOf(url);
        const story = JSON.stringify({ round, tool, args, url, was: before[index], is: after[index], plan }, null, 1);
        const { opened = [], changed = [] } = plan.exposure ?? {};
        const named = [...opened, ...changed].filter(
          ({ audience, entry, target }) =>
            audience === "internet" &&
            covers(entry, url, rawPort) &&
            target.endsWith(`:${after[index].split(" ")[0]}`) &&
            plan.risks?.some((risk) => risk.includes(entry)),
        );
        expect(named.length, story).toBeGreaterThan(0);
      }
      if (widened.length > 0) seen.widened++;
      if (!plan.risks) seen.harmless++;
      before = after;
    }
    expect(seen.widened).toBeGreaterThan(3);
    expect(seen.harmless).toBeGreaterThan(0);
  },
  240_000,
);
