import { readFileSync } from "node:fs";
import { caddyPackage, startCaddy } from "../test/real/support/caddy.js";
import { freePort } from "../test/support/network.js";
import { type Figure, median } from "./figure.js";
import { benchGateway, load, tinyBackend } from "./gateway-rig.js";

const ROUNDS = 7;
const SECONDS = 2;
const WARM_UP_REQUESTS = 30_000;

/** Linux counts a process's user and system time in hundredths of a second. */
function cpuMicroseconds(pid: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/^.*\) /, "")
    .split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10_000;
}

/** A plain Caddy with one route and its JSON access log in a file. */
async function plainCaddy(backendPort: number) {
  const port = await freePort();
  const transport = { protocol: "http", keep_alive: { max_idle_conns_per_host: 64 } };
  const handle = [{ handler: "reverse_proxy", upstreams: [{ dial: `127.0.0.1:${backendPort}` }], transport }];
  const routes = [{ match: [{ host: ["s9.test"] }], handle }];
  const bench = { listen: [`127.0.0.1:${port}`], automatic_https: { disable: true }, logs: {}, routes };
  const access = { include: ["http.log.access"], writer: { output: "file", filename: "access.log", roll_gzip: false } };
  const logging = { logs: { default: { exclude: ["http.log.access"] }, access } };
  return { ...(await startCaddy(await caddyPackage(), { logging, apps: { http: { servers: { bench } } } })), port };
}

async function measure(cleanUps: (() => unknown)[]): Promise<Figure[]> {
  const backend = await tinyBackend();
  cleanUps.push(backend.close);
  const caddy = await plainCaddy(backend.port);
  cleanUps.push(caddy.stop);
  const proxies = [{ ...caddy, host: "s9.test" }];
  for (const services of [10, 10_000]) {
    const gateway = await benchGateway(services, backend.port);
    cleanUps.push(() => gateway.instance.remove());
    proxies.push({ ...gateway, host: `s${services - 1}.test` });
  }

  for (const { port, host } of proxies) {
    for (let served = 0; served < WARM_UP_REQUESTS;) served += (await load(port, host, SECONDS)).requests;
  }
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const results = [];
    for (const { port, host, pid } of proxies) {
      const before = cpuMicroseconds(pid);
      const { requests, perSecond } = await load(port, host, SECONDS);
      results.push({ perSecond, cpu: (cpuMicroseconds(pid) - before) / requests });
    }
    rounds.push({ caddy: results[0], few: results[1], many: results[2] });
  }
  const figure = (name, unit, of, target?) => ({ name, unit, value: median(rounds.map(of)), target });
  return [
    figure("Caddy 2.6, logs on", "req/s", (round) => round.caddy.perSecond),
    figure("the gateway, logs and metrics on", "req/s", ({ few }) => few.perSecond),
    figure("requests a second, against Caddy", "×", (round) => round.few.perSecond / round.caddy.perSecond, {
      atLeast: 1,
    }),
    figure("CPU time a request, Caddy", "µs", (round) => round.caddy.cpu),
    figure("CPU time a request, the gateway", "µs", ({ few }) => few.cpu),
    figure(
      "time of a request among 10,000 services, against 10",
      "×",
      ({ few, many }) => few.perSecond / many.perSecond,
      { atMost: 1.2 },
    ),
    figure("CPU time of a request among 10,000 services, against 10", "×", ({ few, many }) => many.cpu / few.cpu),
  ];
}

export default function (): Promise<Figure[]> {
  const cleanUps = [];
  return measure(cleanUps).finally(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));
}
