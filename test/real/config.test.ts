import { expect, test } from "vitest";
import { applied, expectRoundTrips, fileOf, networks } from "../network-file/round-trip.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { realFrp, startFrp } from "./support/frp.js";

const port = await heldPort();

async function start() {
  const instance = newInstance({ frp: { config: "frpc.toml", binary: realFrp.frpc } });
  return { instance, frpc: await startFrp(instance) };
}

test.skipIf(!realFrp)("seeded networks make the round trip on real frp", { timeout: 300_000 }, async () => {
  const files = networks(21, 3, port).map(({ frp }) => ({ frp }));
  const results = await expectRoundTrips(files, async () => (await start()).instance);
  expect(results.map(({ live }) => live)).toEqual([true, true, true]);
});

test.skipIf(!realFrp)("real frpc runs many proxies that were saved together", async () => {
  const { instance, frpc } = await start();
  const proxies = Array.from({ length: 30 }, (_, index) => ({
    name: `p${index}`,
    type: "http",
    localPort: port,
    customDomains: [`p${index}.example.com`],
  }));
  expect(await applied(instance, fileOf({ frp: { proxies } }))).toMatchObject({ live: true });
  expect((await frpc.status()).map(({ status }) => status)).toEqual(proxies.map(() => "running"));
});
