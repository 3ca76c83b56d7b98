import { stringify } from "yaml";
import { startFrp } from "../test/fakes/frp.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, median } from "./figure.js";

function fileOf(size: number) {
  const half = Array.from({ length: size / 2 }, (_, index) => index);
  const services = half.map((index) => ({ host: `s${index}.test`, port: 3000 }));
  const proxies = half.map((index) => ({
    name: `p${index}`,
    type: "http",
    localPort: 3000,
    customDomains: [`p${index}.example.com`],
  }));
  return stringify({ version: 1, gateway: { services }, frp: { proxies }, end: true });
}

/** One config_apply through an MCP client on an empty instance: half gateway routes, half proxies of a fake frpc. */
async function applyOnce(size: number) {
  const instance = new TestInstance({ frp: { config: "frpc.toml" } });
  try {
    const frpc = await startFrp(instance);
    const agent = await connect(instance, ["--toolsets", "default,config"]);
    // Loads the code, which would flatter the ratio.
    await agent.call("config_apply", { text: fileOf(2), dryRun: true });
    const start = performance.now();
    await agent.call("config_apply", { text: fileOf(size), confirm: true });
    const ms = performance.now() - start;
    return { ms, reloads: frpc.requests.filter(({ path }) => path.startsWith("/api/reload")).length };
  } finally {
    await instance.remove();
  }
}

export default async function configApply(): Promise<Figure[]> {
  const runs = [];
  for (const size of [100, 1000, 100, 1000, 100]) runs.push({ size, ...(await applyOnce(size)) });
  const [small, large] = [100, 1000].map((size) => median(runs.filter((run) => run.size === size).map(({ ms }) => ms)));
  const reloads = Math.max(...runs.map((run) => run.reloads));
  return [
    { name: "applying 100 objects", value: small, unit: "ms" },
    { name: "applying 1,000 objects", value: large, unit: "ms" },
    { name: "1,000 against 100", value: large / small, unit: "times", target: { atMost: 12 } },
    { name: "reloads of frpc in one apply", value: reloads, unit: "", target: { atLeast: 1, atMost: 1 } },
  ];
}
