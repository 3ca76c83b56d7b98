import { realFrp, startFrp } from "../test/real/support/frp.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { freePort } from "../test/support/network.js";
import { type Figure, timeInTurns } from "./figure.js";
import { tinyBackend } from "./gateway-rig.js";

/** Both with a lease, on real frp. The round that warms up also starts the gateway. */
export default async function shareThroughFrp(): Promise<Figure[]> {
  if (!realFrp) throw new Error("it needs frpc and frps on the PATH or in NETWRIGHT_TEST_BIN");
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
