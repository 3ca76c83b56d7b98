import fc from "fast-check";
import { parse as parseToml } from "smol-toml";
import { expect, test } from "vitest";
import { looseningsOf } from "../../src/changes/guard/loosening.js";
import { ON_LOOPBACK, SHARING, sharingAgent } from "../share/setup.js";
import { newInstance } from "../support/instance.js";
import { withFiles } from "../tools/frp/setup.js";

const MINUTE = 60_000;
const ENTRY = { audience: "internet", ports: ["3000-3999"], requireProtection: true, maxTtl: "2h" };
const PASSWORD = { httpUser: "ann", httpPassword: "correct-horse" };
const site = (name, more = {}) => ({
  name,
  type: "http",
  localPort: 3000,
  customDomains: [`${name}.test`],
  ...PASSWORD,
  ...more,
});

async function withStandingYes(autoApprove: object[] = [ENTRY], more = {}) {
  const guard = { approval: "human", autoApprove, ...more };
  const { instance, agent } = await withFiles({ "frpc.toml": 'serverAddr = "127.0.0.1"\n' }, { guard });
  const write = (tool, args) => agent.attempt(tool, { ...args, confirm: true });
  const outcomeOf = async (tool, args) => (await write(tool, args)).error?.code ?? "applied";
  return { instance, agent, write, outcomeOf };
}

test("a covered change goes ahead and names its entry; any other waits, and is told what is covered", async () => {
  const { agent, write } = await withStandingYes([{ audience: "lan" }, ENTRY]);
  const { changeId } = await write("frp_proxy_add", site("a", { ttl: "2h" }));
  expect((await agent.call("audit_get", { changeId })).approvedBy).toMatchObject({
    via: "autoApprove",
    name: expect.stringMatching(/^guard.autoApprove\[1\] \(netwright.yaml:\d+\)$/),
  });
  const misfits = [
    [{ ttl: "121m" }, "maxTtl"],
    [{}, "maxTtl"],
    [{ ttl: "1h", localPort: 4000 }, "ports"],
    [{ ttl: "1h", httpUser: undefined, httpPassword: undefined }, "requireProtection"],
    [{ ttl: "1h", localPort: 3306 }, "never covers"],
  ];
  for (const [more, why] of misfits) {
    const { error } = await write("frp_proxy_add", site("b", more));
    expect([error.code, error.message]).toEqual(["approval_pending", expect.stringContaining(why)]);
    expect(error.message).toContain("the local ports 3000-3999 to the internet behind a password");
  }
});

test("only the target's port counts, an exception holds against a wildcard, and rules still refuse", async () => {
  const entry = { ports: ["3000-3999"], except: "http://admin.x.test" };
  const { outcomeOf } = await withStandingYes([entry], { rules: [{ ports: 3001, deny: true }] });
  const tcp = (localPort, remotePort) => ({ name: `p${localPort}`, type: "tcp", localPort, remotePort });
  expect(await outcomeOf("frp_proxy_add", tcp(8888, 3500))).toBe("approval_pending");
  expect(await outcomeOf("frp_proxy_add", tcp(3500, 8888))).toBe("applied");
  expect(await outcomeOf("frp_proxy_add", tcp(3001, 8081))).toBe("denied");
  expect(await outcomeOf("frp_proxy_add", site("w", { customDomains: ["*.x.test"] }))).toBe("approval_pending");
  expect(await outcomeOf("frp_proxy_remove", { name: "p3500" })).toBe("approval_pending");
});

test("maxTtl counts from the first opening, whether a lease is extended, kept or replaced", async () => {
  const { instance, write, outcomeOf } = await withStandingYes();
  const { changeId } = await write("frp_proxy_add", site("a", { ttl: "1h" }));
  instance.clock.advance(50 * MINUTE);
  const changes = [
    { tool: "frp_proxy_remove", args: { name: "a" } },
    { tool: "frp_proxy_add", args: site("a", { name: "b" }) },
  ];
  expect(await outcomeOf("lease_update", { changeId, ttl: "1h" })).toBe("applied");
  expect(instance.journal().at(-1).summary).toMatch(/^Extend .* to 1h from now .*open at http:\/\/a\.test/);
  expect(await outcomeOf("frp_proxy_update", { name: "a", patch: { localPort: 3001 } })).toBe("applied");
  expect(await outcomeOf("frp_proxy_update", { name: "a", patch: { localPort: 8888 } })).toBe("approval_pending");
  expect(await outcomeOf("lease_update", { changeId, ttl: "80m" })).toBe("approval_pending");
  expect(await outcomeOf("lease_update", { changeId, keep: true })).toBe("approval_pending");
  expect(await outcomeOf("change_batch", { changes, ttl: "2h" })).toBe("approval_pending");
  expect(await outcomeOf("lease_update", { changeId, end: true })).toBe("applied");
  expect(await outcomeOf("frp_proxy_add", site("a", { ttl: "2h" }))).toBe("applied");
  await instance.cli("pause");
  expect((await write("frp_proxy_add", site("c", { ttl: "1h" }))).error.message).toContain("paused");
});

test("a share with guest links is covered, and a public one is not", async () => {
  const guard = {
    ...SHARING.guard,
    approval: "human",
    autoApprove: [{ audience: "lan", requireProtection: true, maxTtl: "1h" }],
  };
  const { agent, share } = await sharingAgent(newInstance({ ...SHARING, guard }));
  expect((await share({ port: 3000, ...ON_LOOPBACK })).applied).toBe(true);
  const refused = await agent.error("share", { port: 3001, ...ON_LOOPBACK, public: true, confirm: true });
  expect(refused.code).toBe("approval_pending");
});

test("a new or wider entry loosens the guard, and a narrower one does not", () => {
  const guard = (...autoApprove) => ({ approval: "human", autoApprove });
  const wider = [
    { maxTtl: "3h" },
    { ports: "3000-4000" },
    { requireProtection: false },
    { audience: ["internet", "lan"] },
  ];
  expect(looseningsOf({ approval: "human" }, guard(ENTRY))).toEqual([expect.stringContaining("autoApprove gains")]);
  for (const more of wider) expect(looseningsOf(guard(ENTRY), guard({ ...ENTRY, ...more }))).toHaveLength(1);
  expect(looseningsOf(guard(ENTRY), guard({ ...ENTRY, maxTtl: "1h", ports: 3000 }))).toEqual([]);
});

test.each([1, 2, 3])("with nobody approving, no row ever exceeds the entry (seed %i)", async (seed) => {
  const { instance, agent, write } = await withStandingYes();
  const numbers = fc.sample(fc.noBias(fc.nat(1_000_000)), { seed, numRuns: 10_000 });
  const pick = (items) => items[numbers.pop() % items.length];
  const proxies = () => parseToml(instance.read("frpc.toml")).proxies ?? [];
  const applied = [];
  let made = 0;
  const newSite = (host = pick(["a.test", "b.test"])) =>
    site(`p${made++}`, { customDomains: [host], localPort: pick([3000, 3000, 3001, 3306, 8888]) });
  const patches = [
    { localPort: 3002 },
    { localPort: 8888 },
    { httpUser: null, httpPassword: null },
    { customDomains: ["c.test"] },
  ];

  async function randomWrite() {
    const ttl = pick(["20m", "1h", "1h", "2h", "2h", "3h", undefined]);
    const proxy = pick(proxies());
    const lease = pick((await agent.call("lease_list")).items)?.changeId;
    if (!proxy || !lease) return ["frp_proxy_add", { ...newSite(), ttl }];
    const {
      name,
      customDomains: [host],
    } = proxy;
    const swap = [
      { tool: "frp_proxy_remove", args: { name } },
      { tool: "frp_proxy_add", args: newSite(host) },
    ];
    return pick([
      ["frp_proxy_add", { ...newSite(), ttl }],
      ["frp_proxy_add", { ...newSite(host), locations: ["/x"], ttl }],
      ["frp_proxy_update", { name, patch: pick(patches), ttl }],
      ["frp_proxy_update", { name, patch: { name: `p${made++}` }, ttl }],
      ["change_batch", { changes: swap, ttl }],
      ["lease_update", { changeId: lease, ttl: ttl ?? "5m" }],
      ["lease_update", { changeId: lease, ttl: ttl ?? "5m" }],
      ["lease_update", { changeId: lease, ...pick([{ keep: true }, { end: true }]) }],
      ["change_undo", { changeId: pick(applied.slice(-3)) }],
    ]);
  }

  /** The oracle reads frpc's file alone. */
  const openSince = new Map();
  function check() {
    const open = new Map(proxies().map((proxy) => [`${proxy.customDomains}${proxy.locations ?? ""}`, proxy]));
    for (const entry of openSince.keys()) if (!open.has(entry)) openSince.delete(entry);
    for (const [entry, { localPort, httpPassword }] of open) {
      if (!openSince.has(entry)) openSince.set(entry, instance.clock.now());
      expect([entry, localPort < 3003, Boolean(httpPassword)]).toEqual([entry, true, true]);
      expect(instance.clock.now() - openSince.get(entry), entry).toBeLessThanOrEqual(120 * MINUTE);
    }
  }

  async function pass(minutes) {
    instance.clock.advance(minutes * MINUTE);
    const due = async () =>
      (await agent.call("lease_list")).items.filter(({ expiresAt }) => Date.parse(expiresAt) <= instance.clock.now());
    await expect.poll(due).toEqual([]);
    check();
  }

  instance.clock.stop();
  for (let step = 0; step < 40; step++) {
    const { changeId } = await write(...(await randomWrite()));
    if (changeId) applied.push(changeId);
    check();
    await pass(pick([0, 0, 11, 23]));
  }
  await pass(121);
  expect([proxies(), applied.length > 5]).toEqual([[], true]);
});
