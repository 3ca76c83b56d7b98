import { expect, test } from "vitest";
import { newNetwork } from "../systems/ziti/network.js";

test("1,200 identities page completely, with and without a filter", async () => {
  const { store, agent } = await newNetwork();
  const names = Array.from(
    { length: 1200 },
    (_, index) => store.add("identities", { name: `host-${index}`, roleAttributes: ["fleet"] }).name,
  );
  for (const { filter, others } of [
    { filter: {}, others: ["admin"] },
    { filter: { name: "HOST", roleAttribute: "#fleet" }, others: [] },
  ]) {
    const seen = [];
    let page = {};
    do {
      page = await agent.call("ziti_identity_list", { ...filter, limit: 1000, cursor: page.nextCursor });
      expect(page.total).toBe(1200 + others.length);
      seen.push(...page.items.map(({ name }) => name));
    } while (page.nextCursor);
    expect(seen.toSorted()).toEqual([...names, ...others].toSorted());
  }
  expect((await agent.call("ziti_identity_list", { isAdmin: true, enrollment: "enrolled" })).total).toBe(1);
  expect((await agent.error("ziti_identity_list", { cursor: "x" })).code).toBe("invalid_input");
});
