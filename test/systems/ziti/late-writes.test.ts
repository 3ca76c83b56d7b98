import { expect, test } from "vitest";
import { newNetwork, YES } from "./network.js";

const GRANT = { name: "visit", type: "dial", identityRoles: ["#guests"], serviceRoles: ["#all"], ttl: "10m", ...YES };

async function expectGrantToEnd(instance, store) {
  const policiesAMinuteLater = () => {
    instance.clock.advance(60_000);
    return store.names("service-policies");
  };
  await expect.poll(policiesAMinuteLater, { interval: 100 }).toEqual([]);
}

test.each([
  { status: 503, lands: "now" },
  { status: 503, lands: "later" },
  { status: 429, lands: "now" },
  { status: 429, lands: "later", times: 4 },
])("a leased grant that lands despite its error is not called failed, and ends (%j)", async (failure) => {
  const { ziti, store, instance, agent } = await newNetwork({ controllers: 2 });
  const land = ziti.failWrite(failure);
  await agent.attempt("ziti_policy_set", GRANT);
  if (failure.lands === "later") await land();
  expect(instance.journal().map(({ status }) => status)).not.toContain("failed");
  await expectGrantToEnd(instance, store);
});

test("a grant that was accepted but shows only later ends too", async () => {
  const { ziti, store, instance, agent } = await newNetwork();
  let land;
  ziti.controllers[0].intercept = ({ method, path }, carryOut) => {
    if (method !== "POST" || !path.endsWith("-policies")) return undefined;
    land = carryOut;
    return { status: 201, json: { data: { id: "later" } } };
  };
  await agent.error("ziti_policy_set", GRANT);
  expect(instance.journal().at(-1).status).toBe("unknown");
  await land();
  await expectGrantToEnd(instance, store);
});
