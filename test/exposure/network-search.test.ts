import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { newNetwork, WIKI, YES } from "../systems/ziti/network.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

const found = async (agent, text: string) =>
  (await agent.call("network_search", { text })).items.map(({ object, field }) => `${object}: ${field}`);

test("a backend is found in every file that names it, and a secret in none", async () => {
  const instance = newInstance({ frp: {}, tunnels: { home: { provider: "cloudflared", config: "config.yml" } } });
  instance.write("services.yaml", "services: [{ host: a.test, paths: [{ target: 3000 }] }]\n");
  instance.write(
    "frpc.toml",
    'serverAddr = "127.0.0.1"\n[[proxies]]\nname = "db"\ntype = "stcp"\nlocalPort = 3000\nsecretKey = "sesame-open"\n',
  );
  instance.write(
    "config.yml",
    "tunnel: home\ningress:\n  - { hostname: a.example.com, service: 'http://127.0.0.1:3000' }\n  - service: http_status:404\n",
  );
  const agent = await connect(instance);
  expect(await found(agent, "localhost:3000")).toEqual([
    "route a.test: target",
    "frp proxy db: address",
    "route https://a.example.com of home: service",
  ]);
  expect(await found(agent, "3000")).toContain("frp proxy db: localPort");
  for (const guess of ["sesame-open", "sesame", "****"]) expect(await found(agent, guess)).toEqual([]);
});

test("a user is found through a group", async () => {
  const policy = JSON.stringify({
    groups: { "group:eng": ["ann@example.com"], "group:ops": ["bob@example.com"] },
    acls: ["group:ops", "group:eng"].map((group) => ({ action: "accept", src: [group], dst: ["*:22"] })),
  });
  const { agent } = await openTailnet({ state: { policy } });
  const { items } = await agent.call("network_search", { text: "ann@example.com" });
  expect(items.filter(({ object }) => object.startsWith("policy"))).toMatchObject([
    { object: "policy groups group:eng, line 1", value: "ann@example.com" },
    { object: "policy acls[1], line 1", field: "src[0]", via: "group:eng has ann@example.com" },
  ]);
});

test("an identity is found through its attribute, and a system that is down is named", async () => {
  const { agent, ziti } = await newNetwork();
  await agent.call("ziti_identity_create", { name: "ann", roleAttributes: ["staff"], ...YES });
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], ...YES });
  expect(await found(agent, "ann")).toEqual([
    'Ziti identity "ann": name',
    'Ziti dial policy "wiki-dial": identityRoles[0]',
  ]);
  await ziti.close();
  expect((await agent.call("network_search", { text: "ann" })).unknown[0].system).toBe("ziti");
});
