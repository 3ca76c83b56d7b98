import { delimiter } from "node:path";
import { startServer } from "../test/real/support/process.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { freePort } from "../test/support/network.js";
import { type Figure, timeInTurns } from "./figure.js";
import { tinyBackend } from "./gateway-rig.js";

/** frps and frpc on loopback, from NETWRIGHT_TEST_BIN or the PATH. */
async function startFrp(instance: TestInstance) {
  const [port, adminPort] = [await freePort(), await freePort()];
  instance.write("frps.toml", `bindAddr = "127.0.0.1"\nbindPort = ${port}\n`);
  instance.write("frpc.toml", `serverAddr = "127.0.0.1"\nserverPort = ${port}\nwebServer.port = ${adminPort}\n`, 0o600);
  const env = { PATH: [process.env.NETWRIGHT_TEST_BIN, process.env.PATH].filter(Boolean).join(delimiter) };
  for (const [program, ready] of Object.entries({ frps: port, frpc: /login to server success/ })) {
    const server = await startServer(program, ["-c", `${program}.toml`], { cwd: instance.dir, env, ready });
    instance.beforeRemoval(server.stop);
  }
}

/** Both with a lease, on real frp. The round that warms up also starts the gateway. */
export default async function shareThroughFrp(): Promise<Figure[]> {
  const instance = new TestInstance({ frp: {}, gateway: { httpPort: 0, httpsPort: 0 } });
  const { port, close } = await tinyBackend();
  try {
    await startFrp(instance);
    const agent = await connect(instance);
    instance.beforeRemoval(() => agent.call("proxy_stop"));
    const write = async (tool: string, args: object) => {
      const { live } = await agent.call(tool, { ...args, remotePort: await freePort(), ttl: "1h", confirm: true });
      if (!live) throw new Error(`${tool} was not live`);
    };
    const [plain, shared] = await timeInTurns(
      [
        (round) => write("frp_proxy_add", { name: `plain${round}`, type: "tcp", localPort: port }),
        () => write("share", { port, audience: "internet" }),
      ],
      15,
    );
    return [
      { name: "frp_proxy_add", value: plain, unit: "ms" },
      { name: "a share through frp", value: shared, unit: "ms" },
      { name: "the share against the proxy", value: shared / plain, unit: "×", target: { atMost: 2 } },
    ];
  } finally {
    close();
    await instance.remove();
  }
}
