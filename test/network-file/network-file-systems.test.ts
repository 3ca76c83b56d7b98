import { expect, test } from "vitest";
import { parse } from "yaml";
import { startCloudflare } from "../fakes/cloudflare.js";
import { newInstance } from "../support/instance.js";
import { ownPorts } from "../support/own-ports.js";
import { newNetwork, WIKI, YES } from "../systems/ziti/network.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";
import { applied, expectRoundTrip, exported, fileOf, onFile } from "./round-trip.js";

test("a policy keeps its comments, and a leased entry is neither exported nor lost", async () => {
  const [source, copy] = [await openTailnet(), await openTailnet()];
  source.fake.policy = `// ours\n${source.fake.policy}`;
  const lasting = source.fake.policy;
  await source.write("tailscale_dns_splitdns_set", { splitDns: { "corp.example.com": ["10.0.0.53"] } });
  await source.write("tailscale_dns_searchpaths_set", { searchPaths: ["corp.example.com"] });
  const edits = [{ op: "add", section: "hosts", name: "guest", value: "10.0.0.7" }];
  await source.write("tailscale_acl_edit", { edits, ttl: "1h" });
  const { text } = await expectRoundTrip(source.instance, copy.instance);
  expect(copy.fake.policy).toBe(lasting);
  expect(parse(text).tailscale.dns.splitDns["corp.example.com"]).toEqual(["10.0.0.53"]);
  await applied(source.instance, text.replace("// ours", "// still ours"), "--prune");
  expect(source.fake.policy).toMatch(/^\/\/ still ours.*"guest"/s);
});

test("Ziti's identities, services and policies are copied, and pruned in an order that it takes", async () => {
  const [source, copy] = [await newNetwork(), await newNetwork()];
  await source.agent.call("ziti_identity_create", { name: "ann", roleAttributes: ["staff"], ...YES });
  await source.agent.call("ziti_identity_create", { name: "server", ...YES });
  await source.agent.call("ziti_identity_update", { identity: "ann", disabled: true, ...YES });
  const empty = await exported(copy.instance);
  await source.agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], bind: ["@server"], ...YES });
  const { text } = await expectRoundTrip(source.instance, copy.instance);
  expect(parse(text).ziti.services).toEqual([WIKI]);
  const inconsistent = text.replace("    - name: server\n", "");
  expect((await onFile(copy.instance, "plan", inconsistent, "--prune")).stderr).toContain('"wiki-bind" of the file');
  await applied(copy.instance, empty, "--prune");
  expect(await exported(copy.instance)).toBe(empty);
});

async function withCloudflare() {
  const { cloudflare, tunnel } = await startCloudflare();
  const instance = newInstance({ tunnels: { edge: cloudflare.settings(tunnel) }, ...(await ownPorts()) });
  instance.beforeRemoval(cloudflare.close);
  return instance;
}

test("rules at Cloudflare are reordered, and a login that this bypasses is a risk", async () => {
  const instance = await withCloudflare();
  const site = { hostname: "app.example.com", service: "hello_world" };
  const access = { required: true, teamName: "team", audTag: ["tag"] };
  const admin = { hostname: "*.example.com", path: "/admin", service: "hello_world", originRequest: { access } };
  await applied(instance, fileOf({ tunnels: { edge: [admin, site] } }));
  const reordered = fileOf({ tunnels: { edge: [site, admin] } });
  const { risks } = JSON.parse((await onFile(instance, "plan", reordered, "--json")).stdout);
  expect(risks.join("\n")).toMatch(/Access/);
  await applied(instance, reordered);
  expect(parse(await exported(instance)).tunnels.edge.slice(0, 2)).toEqual([site, admin]);
});

test("a route's login is copied to another account, and is there before a broader route opens", async () => {
  const [source, copy] = [await withCloudflare(), await withCloudflare()];
  const site = { hostname: "app.example.com", service: "hello_world" };
  const admin = { ...site, path: "/admin", access: { emails: ["ann@example.com"] } };
  await applied(source, fileOf({ tunnels: { edge: [site, admin] } }), "--prune");
  const { text, result } = await expectRoundTrip(source, copy);
  expect(parse(text).tunnels.edge).toEqual([site, admin]);
  const steps = result.diff.match(/^=== add (Access \w+|route \S+)/gm).map((line) => line.slice(8));
  expect(steps).toEqual([
    "Access policy",
    "Access application",
    "route app.example.com/admin",
    "route app.example.com",
  ]);
  const { diff } = await applied(copy, fileOf({ tunnels: { edge: [] } }), "--prune");
  expect(diff.indexOf("remove route app.example.com of")).toBeLessThan(
    diff.indexOf("remove route app.example.com/admin"),
  );
});
