import { type Figure, median } from "./figure.js";
import { HOST, startPeers } from "./gateway-peers.js";
import { cpuMicroseconds, load, loadOverHttp2, warmUp } from "./gateway-rig.js";

const ROUNDS = 3;
const SECONDS = 1;

const LOADS = [
  { name: "5 bytes", send: ({ port }, seconds) => load(port, HOST, seconds), atLeast: { Caddy: 1.5, nginx: 0.65 } },
  { name: "100 KB", send: ({ port }, seconds) => load(port, HOST, seconds, "/100k"), atLeast: { nginx: 0.75 } },
  { name: "5 bytes, HTTP/2", send: ({ httpsPort }, seconds) => loadOverHttp2(httpsPort, HOST, seconds), atLeast: {} },
];

async function measure(cleanUps: (() => unknown)[]): Promise<Figure[]> {
  const proxies = await startPeers(cleanUps);
  const figures: Figure[] = [];
  for (const { name, send, atLeast } of LOADS) {
    await warmUp(() => send(proxies.gateway, SECONDS));
    const rounds = [];
    for (let count = 0; count < ROUNDS; count++) {
      const round = {};
      for (const [who, proxy] of Object.entries(proxies)) {
        const before = cpuMicroseconds(proxy.pid);
        const { requests, perSecond } = await send(proxy, SECONDS);
        round[who] = { perSecond, cpu: (cpuMicroseconds(proxy.pid) - before) / requests };
      }
      rounds.push(round);
    }
    const add = (what, unit, of, target?) =>
      figures.push({ name: `${name}: ${what}`, unit, value: median(rounds.map(of)), target });
    add("the gateway", "req/s", (round) => round.gateway.perSecond);
    for (const peer of ["Caddy", "nginx"]) {
      const target = atLeast[peer] && { atLeast: atLeast[peer] };
      add(
        `requests a second, against ${peer}`,
        "×",
        (round) => round.gateway.perSecond / round[peer].perSecond,
        target,
      );
    }
    for (const who of Object.keys(proxies)) add(`CPU time a request, ${who}`, "µs", (round) => round[who].cpu);
  }
  return figures;
}

export default async function (): Promise<Figure[]> {
  const cleanUps = [];
  try {
    return await measure(cleanUps);
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
