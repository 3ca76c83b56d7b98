import { parse, stringify } from "yaml";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { freePort } from "../test/support/network.js";
import { ownPorts } from "../test/support/own-ports.js";
import { type Figure, timeInTurns } from "./figure.js";

const times = (count: number, item: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => item(index)).join("");

/** `size` frp proxies and `size` rules of a cloudflared file. Neither program runs, so nothing reloads. */
async function networkOf(size: number, backend: number) {
  const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
  const instance = new TestInstance({ ...(await ownPorts()), frp: {}, tunnels });
  const proxy = (index: number) =>
    `\n[[proxies]]\nname = "p${index}"\nlocalPort = ${backend}\n` +
    (index % 2 === 0
      ? `type = "http"\ncustomDomains = ["p${index}.example.com"]\n`
      : `type = "tcp"\nremotePort = ${20_000 + index}\n`);
  const rule = (index: number) => `  - hostname: t${index}.example.com\n    service: http://localhost:${backend}\n`;
  instance.write("frpc.toml", `serverAddr = "frp.example.com"\n${times(size, proxy)}`);
  instance.write("config.yml", `tunnel: home\ningress:\n${times(size, rule)}  - service: http_status:404\n`);
  return instance;
}

const CALLS = {
  tunnel_route_add: (round: number, port: number) => ({
    tunnel: "home",
    hostname: `new${round}.example.com`,
    service: `http://localhost:${port}`,
    confirm: true,
  }),
  frp_proxy_add: (round: number, localPort: number) => ({
    name: `new${round}`,
    type: "tcp",
    localPort,
    remotePort: 30_000 + round,
    confirm: true,
  }),
  add_service: (round: number, port: number) => ({ host: `new${round}.test`, port, confirm: true }),
  exposure_map: () => ({}),
};

/** The commands, each in a process of its own, with a file in which every other proxy has another port. */
async function planAgainstExport(backend: number): Promise<Figure[]> {
  const instance = await networkOf(2000, backend);
  try {
    const run = async (expected: number, ...args: string[]) => {
      const { code, stdout, stderr } = await instance.cli(...args);
      if (code !== expected) throw new Error(`${args[0]} ended with ${code}: ${stderr}`);
      return stdout;
    };
    const exporting = () => run(0, "export", "--system", "frp");
    const file = parse(await exporting());
    for (const proxy of file.frp.proxies.filter((_, index) => index % 2 === 0)) proxy.localPort = backend + 1;
    instance.write("network.yaml", stringify(file));
    const [exported, planned] = await timeInTurns([exporting, () => run(2, "plan", "network.yaml")], 3);
    return [
      { name: "plan of 1,000 updates among 2,000 proxies", value: planned, unit: "ms" },
      { name: "  against export", value: planned / exported, unit: "times", target: { atMost: 3 } },
    ];
  } finally {
    await instance.remove();
  }
}

export default async function largeNetwork(): Promise<Figure[]> {
  const backend = await freePort();
  const instances = [await networkOf(20, backend), await networkOf(2000, backend)];
  const figures: Figure[] = [];
  try {
    const agents = await Promise.all(instances.map((instance) => connect(instance)));
    for (const [tool, argsOf] of Object.entries(CALLS)) {
      const tasks = agents.map((agent) => (round: number) => agent.call(tool, argsOf(round, backend)));
      const [small, large] = await timeInTurns(tasks, 9);
      figures.push(
        { name: `${tool} among 2,000 proxies and 2,000 tunnel routes`, value: large, unit: "ms" },
        { name: "  against 20 of each", value: large / small, unit: "times", target: { atMost: 6 } },
      );
    }
  } finally {
    for (const instance of instances) await instance.remove();
  }
  return [...figures, ...(await planAgainstExport(backend))];
}
