import { expect, test } from "vitest";
import { startFrp } from "../fakes/frp.js";
import { SHARING, sharingAgent } from "../share/setup.js";
import { newInstance } from "../support/instance.js";
import { callWithFault } from "../support/interrupted-write.js";

test("a share that is killed at any point of its write is gone, or whole and leased", async () => {
  const instance = newInstance({ gateway: SHARING.gateway, frp: { config: "frpc.toml" } });
  await startFrp(instance);
  const { agent } = await sharingAgent(instance);
  await agent.call("proxy_start");
  const before = instance.read("frpc.toml");
  const args = { port: 9, audience: "internet", hostname: "demo.example.com", confirm: true };
  const outcomes = new Set();
  for (let point = 1, finished; !finished; point += 11) {
    finished = await callWithFault(instance, `kill:${point}`, "share", args);
    // A fresh start settles what was interrupted, unless the keeper has begun to do so.
    await instance.cli("call", "share_list");
    const statuses = () => [...new Map(instance.journal().map(({ changeId, status }) => [changeId, status])).values()];
    await expect.poll(statuses, { timeout: 30_000 }).not.toContain("started");
    const { items } = await agent.call("share_list");
    outcomes.add(items.length);
    for (const { changeId, expiresAt, guests } of items) {
      expect([expiresAt, guests.length], `point ${point}`).toEqual([expect.any(String), 1]);
      await agent.call("lease_update", { changeId, end: true, confirm: true });
    }
    expect([instance.read("frpc.toml"), (await agent.call("share_list")).total], `point ${point}`).toEqual([before, 0]);
  }
  expect(outcomes).toEqual(new Set([0, 1]));
});
