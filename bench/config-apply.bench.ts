import { stringify } from "yaml";
import { startFrp } from "../test/fakes/frp.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, median } from "./figure.js";

function fileOf(size: number, port = 3000) {
  const half = Array.from({ length: size / 2 }, (_, index) => index);
  const services = half.map((index) => ({ host: `s${index}.test`, port }));
  const proxies = half.map((index) => ({
    name: `p${index}`,
    type: "http",
    localPort: port,
    customDomains: [`p${index}.example.com`],
  }));
  return stringify({ version: 1, gateway: { services }, frp: { proxies }, end: true });
}

const ACTIONS = ["creating", "changing", "pruning", "undoing the prune of"];

/** Each action once, through an MCP client, on an empty instance: half gateway routes, half proxies of a fake frpc. */
async function actOnce(size: number) {
  const instance = new TestInstance({ frp: { config: "frpc.toml" } });
  try {
    const frpc = await startFrp(instance);
    const agent = await connect(instance, ["--toolsets", "default,config"]);
    // Loads the code, which would flatter the ratio.
    await agent.call("config_apply", { text: fileOf(2), dryRun: true });
    const ms: number[] = [];
    const timed = async (tool: string, args: object) => {
      const start = performance.now();
      const result = await agent.call(tool, { ...args, confirm: true });
      ms.push(performance.now() - start);
      return result;
    };
    await timed("config_apply", { text: fileOf(size) });
    await timed("config_apply", { text: fileOf(size, 3001) });
    const { changeId } = await timed("config_apply", { text: fileOf(0), prune: true });
    await timed("change_undo", { changeId });
    const reloads = frpc.requests.filter(({ path }) => path.startsWith("/api/reload")).length;
    return { size, ms, reloads: reloads / ACTIONS.length };
  } finally {
    await instance.remove();
  }
}

export default async function configApply(): Promise<Figure[]> {
  const runs: Awaited<ReturnType<typeof actOnce>>[] = [];
  for (const size of [100, 1000, 100, 1000, 100]) runs.push(await actOnce(size));
  const figures = ACTIONS.flatMap((action, index): Figure[] => {
    const [small, large] = [100, 1000].map((size) =>
      median(runs.filter((run) => run.size === size).map(({ ms }) => ms[index])),
    );
    return [
      { name: `${action} 1,000 objects`, value: large, unit: "ms" },
      { name: `${action} 1,000 against 100`, value: large / small, unit: "times", target: { atMost: 12 } },
    ];
  });
  const reloads = Math.max(...runs.map((run) => run.reloads));
  return [
    ...figures,
    { name: "reloads of frpc in one apply", value: reloads, unit: "", target: { atLeast: 1, atMost: 1 } },
  ];
}
