import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { newInstance } from "../support/instance.js";
import { callWithFault } from "../support/interrupted-write.js";

const FRPC = 'serverAddr = "127.0.0.1"\n';

test("200 kills in the middle of saving a file lose nothing", async () => {
  const instance = newInstance({ frp: { config: "frpc.toml" } });
  const entry = (name, port) => `\n[[proxies]]\nname = "${name}"\ntype = "stcp"\nlocalPort = ${port}\n`;
  const content = (port) => `${FRPC}${entry("first", port)}${entry("second", 9)}`;
  let port = 3000;
  instance.write("frpc.toml", content(port));
  const { ino } = statSync(instance.path("frpc.toml"));
  const update = (localPort) => ({ name: "first", patch: { localPort }, confirm: true });
  let halfWritten = 0;
  for (let kills = 0; kills < 200; kills++) {
    // The file grows and shrinks by turns. A kill may also strike the repair of the kill before it.
    // To grow, it is first made longer and then written, so the second write is the one to strike.
    const [fault, localPort] = kills % 4 < 2 ? ["kill:2:write", 30_000 + kills] : ["kill:1:write", 3];
    const result = await callWithFault(instance, fault, "frp_proxy_update", update(localPort));
    expect(result).toBeUndefined();
    if (instance.read("frpc.toml") !== content(port)) halfWritten++;
    if (kills % 3 !== 2) continue;
    const { stdout } = await instance.cli("call", "frp_proxy_update", JSON.stringify(update(++port)));
    expect(JSON.parse(stdout)).toMatchObject({ applied: true });
    expect(instance.read("frpc.toml")).toBe(content(port));
  }
  expect(halfWritten).toBeGreaterThan(100);
  expect((await instance.cli("audit", "verify")).code).toBe(0);
  expect(instance.read("frpc.toml")).toBe(content(port));
  expect(statSync(instance.path("frpc.toml")).ino).toBe(ino);
});
