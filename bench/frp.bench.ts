import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

const SIZES = [100, 1000];

function fileOf(size: number) {
  const proxy = (index: number) =>
    `\n# service ${index}\n[[proxies]]\nname = "p${index}"\ntype = "tcp"\nlocalPort = ${10_000 + index}\nremotePort = ${20_000 + index}\ntransport.useEncryption = true\n`;
  return `serverAddr = "frp.example.com"\n${Array.from({ length: size }, (_, index) => proxy(index)).join("")}`;
}

/** One whole frp_proxy_add through an MCP client, journal included. The files name no admin API, so nothing reloads. */
export default async function frp(): Promise<Figure[]> {
  const instances = SIZES.map(() => new TestInstance({ frp: {} }));
  try {
    const tasks = [];
    for (const [index, instance] of instances.entries()) {
      instance.write("frpc.toml", fileOf(SIZES[index]));
      const agent = await connect(instance);
      tasks.push((round: number) =>
        agent.call("frp_proxy_add", {
          name: `new${round}`,
          type: "tcp",
          localPort: 4000,
          remotePort: 30_000 + round,
          confirm: true,
        }),
      );
    }
    const [small, large] = await timeInTurns(tasks, 9);
    return [
      { name: "one add to a file of 100 proxies", value: small, unit: "ms" },
      { name: "one add to a file of 1,000 proxies", value: large, unit: "ms" },
      { name: "1,000 against 100", value: large / small, unit: "times", target: { atMost: 12 } },
    ];
  } finally {
    for (const instance of instances) await instance.remove();
  }
}
