import { setMaxListeners } from "node:events";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { headscaleContract, useHeadscale } from "../tools/tailscale/headscale-contract.js";
import { startRealHeadscale } from "./support/headscale.js";
import { requireNamespaces } from "./support/namespace.js";
import { goCommands } from "./support/packages.js";
import { expectedServer, providedProgram } from "./support/servers.js";

const headscale = await providedProgram("headscale", ["version"]);
const tailscale = await expectedServer("tailscaled", async () => {
  await requireNamespaces();
  return goCommands("tailscale.com", "v1.102.5", ["cmd/tailscaled", "cmd/tailscale", "cmd/testcontrol"]);
});

const PORTS = [8001, 8002, 8003];
const POLICIES = 32;
/** Each policy opens one of these to everyone. A node that answers on it has that policy. */
const MARKERS = Array.from({ length: POLICIES + 1 }, (_, index) => 9100 + index);
const openToAll = (port: number) => ({ action: "accept", src: ["*"], dst: [`*:${port}`] });

describe.skipIf(!headscale || !tailscale)("against Headscale", () => {
  const start = (options = {}) => startRealHeadscale(headscale.path, tailscale, options);
  headscaleContract(start);

  /** Tries again and again, since a policy takes a moment to reach the nodes. */
  function connects(server, { from, address }, port: number) {
    const once = () => server.dial(from, address, port, AbortSignal.timeout(2000));
    return expect.poll(once, { timeout: 60_000, message: `${from} to ${address} on ${port}` }).toBe(true);
  }

  /**
   * The ports that let a connection through. A path keeps its packets in order, so once two later connections to the
   * marker have come through, those that were not greeted are blocked, however slow the machine is.
   */
  async function openPorts(server, path, marker: number) {
    const stop = new AbortController();
    setMaxListeners(0, stop.signal);
    const tries = PORTS.map((port) => server.dial(path.from, path.address, port, stop.signal));
    for (let round = 0; round < 2; round++) await connects(server, path, marker);
    stop.abort();
    const greeted = await Promise.all(tries);
    return PORTS.filter((_, index) => greeted[index]);
  }

  test("a key enrols a node, and a grant for 10 s lets traffic pass and then stops it", async () => {
    const { server, write, addUser, setPolicy, enrol, node, api } = await useHeadscale(await start());
    const [marker] = MARKERS;
    await server.listenOn([...PORTS, marker]);
    await addUser("alice");
    await setPolicy({ tagOwners: { "tag:db": [] }, acls: [openToAll(marker), openToAll(8001)] });
    await enrol("laptop", { user: "alice" });
    await enrol("db", { tags: ["tag:db"] });
    const path = { from: "laptop", address: (await node("db")).ipAddresses[0] };
    await connects(server, path, marker);
    await expect.poll(() => openPorts(server, path, marker), { timeout: 30_000 }).toEqual([8001]);

    const value = { src: ["alice@"], dst: ["tag:db"], ip: ["tcp:8002"] };
    const { expiresAt } = await write("tailscale_acl_edit", {
      edits: [{ op: "add", section: "grants", value }],
      ttl: "10s",
    });
    await connects(server, path, 8002);
    await expect
      .poll(async () => (await api("GET", "/policy")).policy, { timeout: 60_000, interval: 250 })
      .not.toContain("8002");
    expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(expiresAt));
    await expect.poll(() => openPorts(server, path, marker), { timeout: 30_000 }).toEqual([8001]);
  });

  test(
    `over ${POLICIES} seeded policies, tailscale_acl_check agrees with the traffic`,
    { timeout: 900_000 },
    async () => {
      const { server, agent, write, addUser, setPolicy, enrol, api } = await useHeadscale(await start());
      await server.listenOn([...PORTS, ...MARKERS]);
      await Promise.all([addUser("alice"), addUser("Alice"), addUser("carol", "carol@example.com")]);
      const tagOwners = { "tag:web": [], "tag:a_b": [], "tag:Web": [] };
      await setPolicy({ tagOwners });
      await enrol("alice-1", { user: "alice" });
      await enrol("alice-2", { user: "alice" });
      await enrol("carol", { user: "carol" });
      await enrol("web", { tags: ["tag:web"] });
      await enrol("both", { tags: ["tag:web", "tag:a_b"] });
      const { nodes } = await api("GET", "/node");
      const paths = nodes.flatMap((from) =>
        nodes
          .filter((to) => to !== from)
          .flatMap((to) =>
            to.ipAddresses.map((address, family) => ({ from: from.givenName, src: from.ipAddresses[family], address })),
          ),
      );

      const some = (values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 2 });
      const users = ["alice@", "Alice@", "ALICE@", "carol@", "carol@example.com", "Carol@example.com", "nobody@"];
      const people = [...users, "group:a", "group:A", "autogroup:member"];
      const places = ["printer", "100.64.0.2", "100.64.0.4/31", "fd7a:115c:a1e0::3"];
      const anyone = [...people, ...Object.keys(tagOwners), ...places, "*", "autogroup:tagged"];
      const ends = fc.oneof(
        {
          weight: 5,
          arbitrary: fc.record({
            src: some([...anyone, "autogroup:danger-all"]),
            dst: some([...anyone, "autogroup:internet"]),
          }),
        },
        { weight: 1, arbitrary: fc.record({ src: some(people), dst: fc.constant(["autogroup:self"]) }) },
      );
      // No rule opens every TCP port: that would open the marker of the next policy too.
      const ports = fc.constantFrom("1-9000", "8001", "8002-8003", "8001,8003", "0-8002");
      const acl = fc
        .tuple(ends, ports, fc.constantFrom(undefined, "tcp", "udp", "6"))
        .map(([{ src, dst }, range, proto]) => {
          return { action: "accept", proto, src, dst: dst.map((each) => `${each}:${range}`) };
        });
      const grant = fc
        .tuple(ends, some(["1-9000", "8001", "tcp:8002", "udp:8003", "udp:*", "icmp:*"]))
        .map(([each, ip]) => ({ ...each, ip }));
      const policies = fc.sample(
        fc.record({
          groups: fc.record({ "group:a": some(users), "group:A": some(users) }),
          acls: fc.array(acl, { minLength: 1, maxLength: 4 }),
          grants: fc.array(grant, { minLength: 1, maxLength: 4 }),
        }),
        { seed: 17, numRuns: POLICIES },
      );

      const counts = { open: 0, blocked: 0 };
      for (const [index, { acls, ...rest }] of policies.entries()) {
        const marker = MARKERS[index + 1];
        const policy = { ...rest, tagOwners, hosts: { printer: "100.64.0.1" }, acls: [...acls, openToAll(marker)] };
        await write("tailscale_acl_set", { policy: JSON.stringify(policy) });
        const checks = paths.flatMap(({ src, address }) => PORTS.map((port) => ({ src, dst: address, port })));
        const { results, warning } = await agent.call("tailscale_acl_check", { checks });
        expect(warning).toBeUndefined();
        await Promise.all(paths.map((path) => connects(server, path, marker)));
        await Promise.all(
          paths.map(async (path, row) => {
            const answers = results.slice(row * PORTS.length, (row + 1) * PORTS.length).map(({ allowed }) => allowed);
            const said = PORTS.filter((_, column) => answers[column] !== false);
            expect(answers).not.toContain("unknown");
            const message = `${path.from} to ${path.address} under ${JSON.stringify(policy)}`;
            const unforeseen = (await openPorts(server, path, marker)).filter((port) => !said.includes(port));
            expect(unforeseen, message).toEqual([]);
            for (const port of said) await connects(server, path, port);
            counts.open += said.length;
            counts.blocked += PORTS.length - said.length;
          }),
        );
      }
      expect(counts.open + counts.blocked).toBe(POLICIES * 40 * PORTS.length);
      expect(Math.min(counts.open, counts.blocked)).toBeGreaterThan(500);
    },
  );
});
