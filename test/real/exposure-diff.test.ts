import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { newBackend, startGateway } from "../support/gateway.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { realFrp, startFrp } from "./support/frp.js";

const SEEDS = (process.env.NETWRIGHT_TEST_SEEDS ?? "1,2").split(",").map(Number);
const WRITES = 70;

const DOMAINS = ["a.test", "a.test", "x.w.test", "*.w.test"];
const HOSTS = ["a.test", "x.w.test", "y.w.test"];
const PREFIXES = ["/", "/", "/adm", "/admin", "/admin/deep"];
const PATHS = ["/", "/adm/x", "/admin", "/adminx", "/admin/admin", "/admin/deep"];

/** What an outside caller without credentials gets: a backend's name and the path that it saw, or nothing. */
async function probe(port: number, host: string, path: string) {
  // frps pools its connections, and a pooled one outlives an edit. One that asked for an upgrade is not used again.
  const headers = { host, connection: "upgrade", upgrade: "probe" };
  const [response] = await once(request({ host: "127.0.0.1", port, path, headers, agent: false }).end(), "response");
  const body = await text(response);
  return response.statusCode === 200 ? body : undefined;
}

/** Random writes. `random` gives a number for each choice, and the writes that were made so far shape the next. */
function writer(random: () => number, backends: number[], gateway: number) {
  const pick = (items) => items[random() % items.length];
  const maybe = (fields: object) => (random() % 3 === 0 ? fields : {});
  const target = () => pick([gateway, gateway, ...backends]);
  const password = { httpUser: "admin", httpPassword: "correct-horse" };
  const signature = { secret: "${HOOK_SECRET}" };
  const known = { names: ["p0"], routes: [{ host: "a.test", path: "/" }], changes: [] };
  const addProxy = () => {
    const name = `p${known.names.push(`p${known.names.length}`) - 1}`;
    const place = { customDomains: [pick(DOMAINS)], locations: [pick(PREFIXES)] };
    const more = { ...maybe(password), ...maybe({ hostHeaderRewrite: pick(HOSTS) }) };
    return ["frp_proxy_add", { name, type: "http", localPort: target(), ...place, ...more }];
  };
  const addRoute = () => {
    const route = { host: pick(DOMAINS), path: pick(PREFIXES) };
    known.routes.push(route);
    return [
      "add_service",
      { ...route, port: pick(backends), ...maybe({ signature }), ...maybe({ stripPrefix: true }) },
    ];
  };
  const proxyPatches = () => [
    { localPort: target() },
    password,
    { httpUser: null, httpPassword: null },
    { hostHeaderRewrite: pick([...HOSTS, null]) },
    { locations: [pick(PREFIXES)] },
  ];
  const routePatches = () => [
    { port: pick(backends) },
    { signature },
    { signature: null },
    { stripPrefix: pick([true, false]) },
  ];
  const single = [
    addProxy,
    addProxy,
    addRoute,
    addRoute,
    () => ["frp_proxy_update", { name: pick(known.names), patch: pick(proxyPatches()) }],
    () => ["frp_proxy_disable", { name: pick(known.names) }],
    () => ["frp_proxy_disable", { name: pick(known.names) }],
    () => ["frp_proxy_enable", { name: pick(known.names) }],
    () => ["update_service", { ...pick(known.routes), ...pick(routePatches()) }],
    () => ["remove_service", pick(known.routes)],
    () => ["remove_service", pick(known.routes)],
  ];
  const batch = () => [
    "change_batch",
    { changes: [pick(single)(), pick(single)()].map(([tool, args]) => ({ tool, args })) },
  ];
  const undo = () => ["change_undo", { changeId: pick(known.changes.slice(-3)) ?? "none" }];
  return {
    known,
    next: (round: number) => pick(round < 10 ? [addProxy, addRoute] : [...single, batch, batch, undo])(),
  };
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
    const raw = `[[proxies]]\nname = "raw"\ntype = "tcp"\nlocalPort = ${httpPort}\nremotePort = ${rawPort}\n`;
    const frpc = await startFrp(instance, seed % 2 === 0 ? raw : "");
    const { agent } = await startGateway(instance);
    const urls = [frpc.frps.vhost.port, ...(seed % 2 === 0 ? [rawPort] : [])].flatMap((port) =>
      HOSTS.flatMap((host) => PATHS.map((path) => ({ port, host, path }))),
    );
    const probeAll = () => Promise.all(urls.map(({ port, host, path }) => probe(port, host, path)));
    const numbers = fc.sample(fc.noBias(fc.nat(1_000_000)), { seed, numRuns: WRITES * 40 });
    const { known, next } = writer(() => numbers.pop(), backends, httpPort);

    const seen = { widened: 0, harmless: 0 };
    let before = await probeAll();
    for (let round = 0; round < WRITES; round++) {
      const [tool, args] = next(round);
      const plan = await agent.attempt(tool, { ...args, dryRun: true });
      if (!plan.dryRun) continue;
      const { changeId } = await agent.attempt(tool, { ...args, confirm: true });
      if (changeId) known.changes.push(changeId);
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
    expect(seen.widened).toBeGreaterThan(8);
    expect(seen.harmless).toBeGreaterThan(2);
  },
  240_000,
);
