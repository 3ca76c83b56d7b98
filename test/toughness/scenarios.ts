import { expect } from "vitest";
import { Holder } from "../fakes/ziti-pki.js";
import { gatewayClient } from "../support/gateway.js";
import { freePort } from "../support/network.js";
import { GIVEN_SECRETS, scenario } from "../tools/tailscale/scenario.js";
import type { PlantedNetwork } from "./planted-network.js";

/** A call that must succeed. A write is confirmed. */
type Call = (tool: string, args?: object) => Promise<any>;

async function gateway({ canaries, backend, supply }: PlantedNetwork, call: Call) {
  const { port } = backend;
  await call("proxy_start");
  await call("add_service", { host: "shop.test", port });
  const secret = supply(canaries.plant("a signature's secret"), "vault");
  await call("add_service", { host: "hook.test", port, signature: { secret } });
  await call("update_service", { host: "shop.test", timeout: "5s", capture: true });
  const { send } = gatewayClient(await call("proxy_status"));
  const headers = {
    authorization: `Bearer ${canaries.plant("a request's Authorization")}`,
    cookie: `id=${canaries.plant("a request's Cookie")}`,
    referer: `http://shop.test/?access_token=${canaries.plant("a request's Referer")}`,
  };
  for (const host of ["shop.test", "hook.test", "unknown.test"])
    await send(`${host}/?token=${canaries.plant("a request's query")}`, { headers, body: "{}" });
  await expect.poll(async () => (await call("get_request_logs")).items).toHaveLength(3);
  const [{ id }] = (await call("get_request_logs", { host: "shop.test" })).items;
  await call("get_request_logs", { id });
  await call("request_replay", { id });
  const password = supply(canaries.plant("a route's password"), "vault");
  await call("update_service", { host: "shop.test", auth: { user: "ann", password } });
  await call("list_services");
  await call("remove_service", { host: "hook.test" });
}

async function frp({ canaries, backend, supply }: PlantedNetwork, call: Call) {
  const localPort = backend.port;
  const given = (key: string) => canaries.plant(`the argument ${key}`);
  for (const tool of ["frp_status", "frp_validate", "frp_proxy_list"]) await call(tool);
  for (const name of ["site", "private", "socks"]) await call("frp_proxy_get", { name });
  await call("frp_proxy_add", { name: "made", type: "stcp", localPort });
  await call("frp_proxy_add", {
    name: "given",
    type: "stcp",
    localPort,
    secretKey: supply(given("secretKey"), "file"),
  });
  const web = { type: "http", localPort, customDomains: ["web.example.com"], httpUser: "me" };
  await call("frp_proxy_add", { name: "web", ...web, httpPassword: given("httpPassword") });
  await call("frp_proxy_add", { name: "open", type: "tcp", localPort, remotePort: await freePort() });
  const shared = await call("share", { port: localPort, audience: "internet", via: "frp" });
  await call("share_update", { changeId: shared.changeId, addGuests: ["ann"] });
  await call("share_list");
  await call("change_undo", { changeId: shared.changeId });
  await call("frp_proxy_update", { name: "site", patch: { httpPassword: given("patch.httpPassword") } });
  await call("frp_proxy_disable", { name: "site" });
  await call("frp_proxy_enable", { name: "site" });
  const text = `[[proxies]]\nname = "more"\ntype = "stcp"\nlocalPort = ${localPort}\nsecretKey = "${given("text")}"\n`;
  await call("frp_proxy_import", { text });
  const { changeId } = await call("frp_proxy_remove", { name: "site" });
  await call("change_undo", { changeId });
}

async function tunnels({ backend }: PlantedNetwork, call: Call) {
  const service = `http://127.0.0.1:${backend.port}`;
  for (const [tunnel, hostname] of [
    ["home", "old.example.com"],
    ["prod", "wiki.example.com"],
  ]) {
    for (const verb of ["status", "validate", "route_list"]) await call(`tunnel_${verb}`, { tunnel });
    await call("tunnel_route_match", { tunnel, url: `https://${hostname}/` });
    await call("tunnel_route_add", { tunnel, hostname: `${tunnel}.example.com`, service });
    await call("tunnel_route_update", { tunnel, hostname, originRequest: { connectTimeout: "5s" } });
    const { changeId } = await call("tunnel_route_remove", { tunnel, hostname });
    await call("change_undo", { changeId });
  }
  await call("tunnel_create", { name: "lab" });
  for (const tool of ["tunnel_list", "tunnel_account_list"]) await call(tool);
  const network = { tunnel: "lab", network: "10.1.0.0/16" };
  await call("tunnel_network_add", network);
  await call("tunnel_network_list", { tunnel: "lab" });
  await call("tunnel_network_remove", network);
  await call("tunnel_delete", { name: "lab" });
}

async function tailnet({ canaries, tailscale, headscale, configure, alternatives }: PlantedNetwork, call: Call) {
  canaries.adopt("a secret argument for Tailscale", GIVEN_SECRETS);
  const prefixed: Call = (tool, args) => call(`tailscale_${tool}`, args);
  await scenario(tailscale, prefixed, prefixed);
  configure(alternatives.headscale);
  await prefixed("user_create", { name: "dave" });
  const { key } = await prefixed("key_create", { user: "dave" });
  expect(key.reference).toMatch(/^file:secrets\//);
  await prefixed("key_list");
  await prefixed("user_rename", { userId: "dave", name: "david" });
  await prefixed("device_register", { authId: headscale.startLogin("laptop"), userId: "david" });
  configure();
}

async function overlay({ canaries, instance, ziti, backend, cli }: PlantedNetwork, call: Call) {
  const ca = await Holder.create("corp", { ca: true });
  instance.write("secrets/corp.key", ca.key, 0o600);
  canaries.adopt("a CA's key", [ca.key.split("\n")[2]]);
  await call("ziti_ca_register", { name: "corp", certPem: ca.cert });
  await call("ziti_ca_verify", { ca: "corp", privateKey: "file:secrets/corp.key" });
  const { enrollment } = await call("ziti_identity_create", { name: "ops", roleAttributes: ["staff"] });
  expect(await cli("ziti", "enroll", enrollment.reference, "--out", "owner/ops.json")).toMatchObject({ code: 0 });
  canaries.adopt("an identity's key", [JSON.parse(instance.read("owner/ops.json")).id.key.split("\n")[2]]);
  await call("ziti_identity_create", { name: "kim", enrollment: "updb" });
  await call("ziti_identity_update", { identity: "kim", addRoleAttributes: ["staff"] });
  await call("ziti_router_create", { name: "east", tunneler: true });
  await call("ziti_router_enroll", { router: "east" });
  const wiki = { name: "wiki", intercept: "wiki.ziti:80", target: `127.0.0.1:${backend.port}` };
  await call("ziti_service_publish", { ...wiki, dial: ["#staff"], bind: ["ops"] });
  await call("ziti_policy_set", {
    name: "all",
    type: "edge-router",
    identityRoles: ["#all"],
    edgeRouterRoles: ["east"],
  });
  ziti.host("wiki", "east");
  for (const noun of ["identity", "enrollment", "ca", "service", "policy", "router"]) await call(`ziti_${noun}_list`);
  for (const tool of ["ziti_status", "ziti_events"]) await call(tool);
  await call("ziti_identity_get", { identity: "kim" });
  await call("ziti_access_explain", { identity: "ops", service: "wiki" });
  await call("ziti_circuit_list");
  for (const tool of ["ziti_identity_renew", "ziti_session_end"]) await call(tool, { identity: "ops" });
  ziti.cluster.add("ctrl2", "tls:ctrl2.test:6262", { leader: true });
  ziti.cluster.reachable.set("tls:ctrl3.test:6262", { id: "ctrl3", address: "tls:ctrl3.test:6262" });
  await call("ziti_cluster_add", { address: "ctrl3.test:6262", voter: false });
  for (const tool of ["ziti_cluster_promote", "ziti_cluster_remove"]) await call(tool, { member: "ctrl3" });
  await call("ziti_enrollment_refresh", { identity: "kim" });
  await call("ziti_enrollment_revoke", { identity: "kim" });
  await call("ziti_identity_reenroll", { identity: "ops" });
  await call("ziti_service_remove", { service: "wiki" });
  await call("ziti_policy_remove", { policy: "all" });
  await call("ziti_router_remove", { router: "east" });
  await call("ziti_identity_delete", { identity: "kim" });
  await call("ziti_ca_remove", { ca: "corp" });
}

async function core({ canaries, backend }: PlantedNetwork, call: Call) {
  const patch = { httpPassword: canaries.plant("an argument in a batch") };
  const { changeId } = await call("change_batch", {
    changes: [
      { tool: "add_service", args: { host: "batch.test", port: backend.port } },
      { tool: "frp_proxy_update", args: { name: "web", patch } },
    ],
  });
  await call("audit_get", { changeId });
  const leased = await call("add_service", { host: "leased.test", port: backend.port, ttl: "1h" });
  await call("lease_list");
  await call("lease_update", { changeId: leased.changeId, keep: true });
  await call("change_undo", { changeId: (await call("network_pause", {})).changeId });
  for (const tool of ["server_info", "audit_list", "doctor", "drift_list", "exposure_history"]) await call(tool);
  await call("exposure_map", { mermaid: true });
  await call("network_search", { text: "localhost" });
  await call("config_export");
  const { text } = await call("config_export", { system: "frp" });
  await call("config_apply", { text, prune: true });
  for (const host of ["old", "wiki", "site"]) await call("exposure_trace", { url: `https://${host}.example.com/` });
  await call("proxy_stop");
}

/** Together, in this order, they call every tool. */
export const SCENARIOS = [gateway, frp, tunnels, tailnet, overlay, core];
