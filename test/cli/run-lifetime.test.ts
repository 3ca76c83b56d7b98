import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, test } from "vitest";
import { accepts } from "../real/support/process.js";
import { newGateway } from "../support/gateway.js";
import { BIN } from "../support/instance.js";

const SERVER = `
  process.on("SIGINT", () => process.exit(7));
  require("http").createServer((_, response) => response.end(process.env.NETWRIGHT_URL))
    .listen(process.env.PORT, "127.0.0.1", () => console.log("up on", process.env.PORT));`;

test("run routes a name while its command runs, however that ends", async () => {
  const { instance, agent, send, httpPort } = await newGateway();
  const routed = async () => (await agent.call("list_services")).items.map(({ host }) => host);
  function start(...command) {
    const child = spawn(process.execPath, [BIN, "run", "shop", "--", ...command], { env: instance.env });
    instance.beforeRemoval(() => child.kill("SIGKILL"));
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
    const port = () => /up on (\d+)/.exec(output)?.[1];
    const up = () => expect.poll(port).toBeDefined();
    return { child, up, port, output: () => output, status: once(child, "close").then(([code]) => code) };
  }

  const first = start(process.execPath, "-e", SERVER);
  await first.up();
  const url = `http://shop.localhost:${httpPort}/`;
  expect([first.output(), (await send("shop.localhost")).text]).toEqual([expect.stringContaining(url), url]);
  first.child.kill("SIGINT");
  expect([await first.status, await routed()]).toEqual([7, []]);

  const missing = start("no-such-program");
  expect([await missing.status, await routed()]).toEqual([127, []]);
  expect(missing.output()).toContain("no-such-program could not be started");

  const killed = start("sh", "-c", '"$0" -e "$1"; true', process.execPath, SERVER);
  await killed.up();
  killed.child.kill("SIGKILL");
  await expect.poll(routed).toEqual([]);
  await expect.poll(() => accepts(Number(killed.port()))).toBe(false);

  await agent.call("add_service", { host: "shop.localhost", port: 3000 });
  const refused = start("true");
  expect([await refused.status, await routed()]).toEqual([1, ["shop.localhost"]]);
  expect(refused.output()).toContain("shop.localhost is already routed, to localhost:3000");
});
