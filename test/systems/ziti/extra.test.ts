import { describe, expect, test } from "vitest";
import { checkQuorum } from "../../../src/systems/ziti/cluster/member-kind.js";
import { connect } from "../../support/agent.js";
import { agentWith, enrolled, expectNoSecrets, newNetwork, writesTo, YES } from "./network.js";

async function withExtra(options?: object) {
  const network = await newNetwork(options);
  return {
    ...network,
    plain: network.agent,
    agent: await connect(network.instance, ["--toolsets", "default,ziti-extra"]),
  };
}

test.each([
  { version: "v2.0.0", oidc: false, live: true, logins: 2 },
  { version: "v2.0.0", oidc: true, live: false, logins: 2 },
  { version: "v1.6.9", oidc: false, live: true, logins: 2 },
  { version: "v1.6.9", oidc: true, live: false, logins: 1 },
])(
  "ending sessions makes an identity log in again, or says that it cannot (%j)",
  async ({ version, oidc, live, logins }) => {
    const network = await withExtra({ oidc });
    const { ziti, agent, plain } = network;
    ziti.version = version;
    const host = await agentWith({ identity: await enrolled(network, "ops", { isAdmin: true }) });
    await host.call("ziti_identity_list");
    expect(await plain.toolNames()).not.toContain("ziti_session_end");
    expect((await agent.error("ziti_session_end", { identity: "admin", ...YES })).code).toBe("denied");
    const ended = await agent.call("ziti_session_end", { identity: "ops", ...YES });
    const revokes = version === "v2.0.0";
    expect([ended.live, /refresh token still works/.test(ended.warnings.join())]).toEqual([live, oidc && revokes]);
    await host.call("ziti_identity_list");
    expect(ziti.sessions.logins.filter((login) => login.endsWith("cert"))).toHaveLength(logins);
    const reenrolled = await agent.call("ziti_identity_reenroll", { identity: "ops", dryRun: true });
    expect(reenrolled.warnings ?? []).toEqual(oidc ? [expect.stringContaining("refresh token")] : []);
    const { warnings } = await agent.call("ziti_identity_update", { identity: "ops", disabled: true, dryRun: true });
    expect(warnings).toEqual([expect.stringContaining(revokes || !oidc ? "end at once" : "may go on")]);
    await agent.call("ziti_identity_update", { identity: "ops", disabled: true, ...YES });
    expect((await agent.call("ziti_session_end", { identity: "ops", ...YES })).live).toBe(revokes || !oidc);
    expectNoSecrets(network);
  },
);

test("circuits are listed with names, by service or by either end", async () => {
  const { store, agent } = await withExtra({ controllers: 2 });
  expect((await agent.call("ziti_circuit_list")).warnings).toEqual([expect.stringContaining("only its own")]);
  const [laptop, server] = ["laptop", "server"].map((name) => store.add("identities", { name }));
  for (const [name, client] of [
    ["wiki", laptop],
    ["db", server],
  ]) {
    const { id } = store.add("services", { name });
    const path = { nodes: [{ name: "east" }, { name: "west" }] };
    store.add("circuits", { service: { id, name }, path, tags: { clientId: client.id, hostId: server.id } });
  }
  const list = async (query) => (await agent.call("ziti_circuit_list", query)).items;
  expect(await list({ identity: "laptop" })).toMatchObject([
    { service: "wiki", client: "laptop", host: "server", routers: ["east", "west"] },
  ]);
  expect(await list({ identity: "server" })).toHaveLength(2);
  expect(await list({ service: "db" })).toMatchObject([{ client: "server" }]);
});

test("a certificate near its end is on the map until the identity has renewed, which it can be asked to", async () => {
  const network = await withExtra();
  const { ziti, store, instance, agent } = network;
  const file = await enrolled(network, "fresh");
  ziti.validity = [-360, 5];
  const ending = await enrolled(network, "ending");
  ziti.validity = [-1, 365];
  const expiring = async () =>
    JSON.stringify(await agent.call("exposure_map")).match(/certificate of the Ziti identity \w+/g);
  expect(await expiring()).toEqual(["certificate of the Ziti identity ending"]);
  await instance.cli("ziti", "renew", ending);
  expect(await expiring()).toBeNull();

  await agent.call("ziti_identity_renew", { identity: "fresh", ...YES });
  expect((await agent.call("ziti_identity_renew", { identity: "fresh" })).applied).toBe(false);
  expect((await instance.cli("ziti", "renew", file)).stdout).toContain("Renewed");
  expect((await agent.error("ziti_identity_renew", { identity: "admin" })).message).toContain("none to renew");
  for (const authenticator of store.all("authenticators")) delete authenticator.isIssuedByNetwork;
  expect((await agent.error("ziti_identity_renew", { identity: "fresh" })).message).toContain("not issued by");
});

describe("cluster members", () => {
  // L is the leader, V a voter and N a non-voter; lower case is not connected.
  const cluster = (letters: string) =>
    letters.split("").map((letter, index) => ({
      id: `c${index}`,
      address: String(index),
      leader: letter === "L",
      voter: !/n/i.test(letter),
      connected: letter < "a",
    }));

  test.each([
    ["L", 0, null, "lose its quorum"],
    ["LN", 0, null, "lose its quorum"],
    ["LVv", 1, null, "lose its quorum"],
    ["LVv", 1, { voter: false }, "lose its quorum"],
    ["LVVvv", 0, null, "lose its quorum"],
    ["LVn", 2, { voter: true }, "not connected"],
    ["LVV", 0, { voter: false }, "is the leader"],
    ["Vvv", 2, null, "no leader"],
    ["LVv", 3, { voter: false }, "another name of a voter"],
    ["LVV", 3, { voter: false }, undefined],
    ["L", 1, { voter: false }, undefined],
    ["LVv", 2, null, undefined],
    ["LVv", 3, { voter: true }, undefined],
    ["LV", 1, null, undefined],
  ])("in %s, making member %i %j is refused for: %s", (letters, index, after, refusal) => {
    const check = () => checkQuorum(cluster(letters), [{ ref: { address: String(index) }, after }]);
    if (refusal) expect(check).toThrow(refusal);
    else expect(check().connected).toBeGreaterThanOrEqual(check().needed);
  });

  test("are added, promoted and removed, and each is undone", async () => {
    const { ziti, agent } = await withExtra({ controllers: 2 });
    const peer = { id: "ctrl3", address: "tls:ctrl3.test:6262" };
    ziti.cluster.reachable.set("tls:ctrl3:6262", peer).set(peer.address, peer);
    const third = () => ziti.cluster.members[2];
    expect((await agent.error("ziti_cluster_add", { address: "https://ctrl3" })).code).toBe("invalid_input");
    expect((await agent.error("ziti_cluster_add", { address: "ctrl4:6262", ...YES })).message).toContain("refused");
    expect((await agent.error("ziti_cluster_add", { address: "ctrl3:6262" })).code).toBe("confirmation_required");
    const changes = [await agent.call("ziti_cluster_add", { address: "ctrl3:6262", voter: false, ...YES })];
    changes.push(await agent.call("ziti_cluster_promote", { member: "ctrl3", ...YES }));
    expect(third()).toMatchObject({ ...peer, voter: true });
    changes.push(await agent.call("ziti_cluster_remove", { member: peer.address, ...YES }));
    expect(third()).toBeUndefined();
    for (const voter of [true, false, undefined]) {
      await agent.call("change_undo", { changeId: changes.pop().changeId, ...YES });
      expect(third()?.voter).toBe(voter);
    }
  });

  test("are not removed past the quorum by a batch whose steps are each safe", async () => {
    const { ziti, agent } = await withExtra({ controllers: 3 });
    ziti.cluster.add("ctrl4", "tls:ctrl4:6262", { connected: false });
    const changes = ["ctrl1", "ctrl3"].map((member) => ({ tool: "ziti_cluster_remove", args: { member } }));
    expect((await agent.error("change_batch", { changes, ...YES })).message).toContain("1 of 2 voter(s)");
    expect(writesTo(ziti.controllers[0])).toEqual([]);
  });
});
