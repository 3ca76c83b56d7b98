import { expect, test } from "vitest";
import { parse } from "yaml";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();

test("ten processes that add twenty services each lose none", async () => {
  const instance = newInstance().withRealProcesses();
  await Promise.all(
    Array.from({ length: 10 }, async (_, writer) => {
      const agent = await connect(instance);
      for (let n = 0; n < 20; n++) await agent.call("add_service", { host: `w${writer}-${n}.test`, port });
    }),
  );
  expect(new Set(parse(instance.read("services.yaml")).services.map(({ host }) => host)).size).toBe(200);
  expect(await instance.cli("audit", "verify")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("400 records"),
  });
});
