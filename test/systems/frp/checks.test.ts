import { expect, test } from "vitest";
import { Runtime } from "../../../src/server/runtime.js";
import { checks } from "../../../src/systems/frp/module.js";
import { standInBinary, startFrp } from "../../fakes/frp.js";
import { newInstance } from "../../support/instance.js";

test("the doctor's checks pass on a running frpc, and each failure names its fix", async () => {
  const instance = newInstance({ frp: {} });
  const runtime = new Runtime(instance.dir, instance.env);
  const run = async () => checks(await runtime.context(runtime.actor("cli")));
  expect(await run()).toMatchObject([{ status: "fail", fix: expect.stringContaining("frp init") }]);

  const frpc = await startFrp(instance);
  instance.write("bin/frpc", standInBinary(), 0o755);
  expect((await run()).map(({ status }) => status)).toEqual(["ok", "ok", "ok"]);

  instance.write("frpc.toml", `${frpc.header}colour = 1\n`);
  await frpc.admin.close();
  expect(await run()).toMatchObject([
    { status: "fail", detail: expect.stringContaining("frpc.toml:6"), fix: expect.stringContaining("frp validate") },
    { status: "ok" },
    { status: "fail", fix: expect.stringContaining("frp apply") },
  ]);
});
