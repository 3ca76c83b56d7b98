import { expect, test } from "vitest";
import { plantedNetwork, WAYS } from "../toughness/planted-network.js";
import { isUpstream, readAllOffered } from "../toughness/probes.js";

const LOGINS = [
  ["frp_status", {}],
  ["tunnel_status", { tunnel: "prod" }],
  ["tailscale_device_list", {}],
  ["ziti_identity_list", {}],
] as const;

test.each(WAYS)("a secret setting given as %s is not shown when a login is refused or accepted", async (way) => {
  const network = await plantedNetwork(way);
  const { echo } = network;
  const agent = await network.connect();
  const logIn = () => Promise.all(LOGINS.map(([tool, args]) => agent.attempt(tool, args)));
  for (const sections of [{}, ...Object.values(network.alternatives)]) {
    network.configure(sections);
    await echo.during(isUpstream, logIn, 401);
    expect((await logIn()).filter(({ error }) => error)).toEqual([]);
    await echo.during(
      () => true,
      () => agent.call("doctor"),
      403,
    );
  }
  await echo.during(isUpstream, () => readAllOffered(agent));
  await network.expectNoLeaks();
  expect(agent.seen).toContain("echoed");
});
