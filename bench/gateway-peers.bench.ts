import { type Figure, median } from "./figure.js";
import { HOST, startPeers } from "./gateway-peers.js";
import { cpuMicroseconds, load, loadOverHttp2, warmUp } from "./gateway-rig.js";

const ROUNDS = 5;
const SECONDS = 1;

const LOADS = [
  {
    name: "5 bytes",
    send: ({ port }, seconds) => load(port, HOST, seconds),
    atLeast: { Caddy: 1.5, "a bare relay": 0.75 },
  },
  { name: "100 KB", send: ({ port }, seconds) => load(port, HOST, seconds, "/100k"), atLeast: { nginx: 0.75 } },
  {
    name: "5 bytes, HTTP/2",
    send: ({ httpsPort }, seconds) => loadOverHttp2(httpsPort, HOST, seconds),
    atLeast: {},
    overTls: true,
  },
];

async function measure(cleanUps: (() => unknown)[]): Promise<Figure[]> {
  const all = await startPeers(cleanUps);
  const figures: Figure[] = [];
  for (const { name, send, atLeast, overTls } of LOADS) {
    const proxies = Object.fromEntries(Object.entries(all).filter(([, { httpsPort }]) => httpsPort || !overTls));
    for (const onNode of [proxies.gateway, proxies["a bare relay"], proxies.portless].filter(Boolean))
      await warmUp(() => send(onNode, SECONDS));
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
    for (const peer of Object.keys(proxies).filter((who) => who !== "gateway")) {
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
