import { spawn } from "node:child_process";
import { join } from "node:path";
import { startCloudflare } from "../test/fakes/cloudflare.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { freePort } from "../test/support/network.js";
import { ownPorts } from "../test/support/own-ports.js";
import { BASE, type Figure, timeInTurns } from "./figure.js";

const ROUNDS = 5;

const times = <T>(count: number, item: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => item(index));

/** Each is checked against every write here, and refuses none. */
const RULES = times(5, (index) => [
  { audience: "internet", ports: [22 + index, 5432], deny: true },
  { audience: "internet", except: ["http://*.example.com*", "tcp://*"], requireProtection: true },
  { audience: "internet", entry: `http://demo${index}.*`, maxTtl: "8h" },
  { entry: `http://p${2 * index + 20}.example.com*`, keepOpen: true },
]).flat();

/** `size` routes and `size` proxies. Every other proxy publishes one of the routes; the rest are tcp. */
async function networkOf(size: number, backend: number, base?: string) {
  const ports = await ownPorts();
  const instance = new TestInstance({ ...ports, frp: {}, guard: base ? {} : { rules: RULES } });
  if (base) {
    const { env, dir: cwd } = instance;
    instance.start = (args) => spawn(process.execPath, [join(base, "dist/netwright.js"), ...args], { env, cwd });
  }
  const route = (index: number) =>
    `  - host: s${index}.test\n    paths:\n      - target: http://localhost:${backend}\n`;
  const proxy = (index: number) =>
    `\n[[proxies]]\nname = "p${index}"\n` +
    (index % 2 === 0
      ? `type = "http"\nlocalPort = ${ports.gateway.httpPort}\ncustomDomains = ["p${index}.example.com"]\nhostHeaderRewrite = "s${index}.test"\n`
      : `type = "tcp"\nlocalPort = ${backend}\nremotePort = ${20_000 + index}\n`);
  instance.write("services.yaml", `services:\n${times(size, route).join("")}`);
  instance.write("frpc.toml", `serverAddr = "frp.example.com"\n${times(size, proxy).join("")}`);
  return instance;
}

const WRITES = {
  "add_service, published": (round: number, port: number) => [
    "add_service",
    { host: "s0.test", path: `/r${round}`, port },
  ],
  frp_proxy_add: (round: number, localPort: number) => [
    "frp_proxy_add",
    { name: `new${round}`, type: "tcp", localPort, remotePort: 30_000 + round },
  ],
  "frp_proxy_disable, chained": (round: number) => ["frp_proxy_disable", { name: `p${2 * round + 2}` }],
};

/** How often ten local writes in a row ask the Cloudflare API. */
async function remoteRequests(backend: number) {
  const { cloudflare, tunnel } = await startCloudflare();
  const instance = new TestInstance({ ...(await ownPorts()), tunnels: { prod: cloudflare.settings(tunnel) } });
  try {
    const agent = await connect(instance);
    for (let index = 0; index < 10; index++) await agent.call("add_service", { host: `s${index}.test`, port: backend });
    return cloudflare.requests.length;
  } finally {
    await instance.remove();
    await cloudflare.close();
  }
}

/** Whole writes through an MCP client, journal included. Neither frpc nor the gateway runs, so nothing reloads. */
export default async function exposureDiff(): Promise<Figure[]> {
  const backend = await freePort();
  const instances = [await networkOf(100, backend), await networkOf(1000, backend)];
  if (BASE) instances.push(await networkOf(1000, backend, BASE));
  const figures: Figure[] = [];
  try {
    const agents = await Promise.all(instances.map((instance) => connect(instance)));
    for (const [name, write] of Object.entries(WRITES)) {
      const tasks = agents.map((agent) => (round: number) => {
        const [tool, args] = write(round, backend);
        return agent.call(tool, { ...args, confirm: true });
      });
      const [small, large, base] = await timeInTurns(tasks, ROUNDS);
      figures.push(
        { name: `${name}: 1,000 routes, 1,000 proxies, 20 rules`, value: large, unit: "ms" },
        { name: "  against 100 of each", value: large / small, unit: "times", target: { atMost: 12 } },
        ...(base ? [{ name: "  against b97c724", value: large / base, unit: "times", target: { atMost: 1.5 } }] : []),
      );
    }
  } finally {
    for (const instance of instances) await instance.remove();
  }
  const asked = await remoteRequests(backend);
  return [
    ...figures,
    { name: "requests to a remote API in ten local writes", value: asked, unit: "", target: { atMost: 1 } },
  ];
}
