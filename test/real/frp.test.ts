import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { echoServer, openLine, tcpProxy } from "../tools/frp/setup.js";
import { realFrp, startFrp } from "./support/frp.js";

test.skipIf(!realFrp)("bytes pass through a new tcp proxy", async () => {
  const instance = newInstance({ frp: {} });
  const localPort = await echoServer();
  await startFrp(instance, tcpProxy("first", localPort, 0));
  const agent = await connect(instance);
  const remotePort = await freePort();
  const added = await agent.call("frp_proxy_add", { name: "echo", type: "tcp", localPort, remotePort, confirm: true });
  expect([added.live, await (await openLine(remotePort))("hello")]).toEqual([true, "hello"]);
});
