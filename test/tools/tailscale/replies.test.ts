import { expect, test } from "vitest";
import { openTailnet } from "./tailnet.js";

test("a change keeps the fields that netwright does not know, and so does its undo", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const annotations = { "tailscale.com/owner-references": "operator" };
  const objects = [
    [
      "service_set",
      fake.services,
      { name: "svc:web" },
      { addrs: ["100.100.0.1", "fd7a:115c:a1e0::ff01"], comment: "" },
      "comment",
    ],
    [
      "trust_credential_update",
      fake.keys,
      { keyId: "k1" },
      { id: "k1", keyType: "client", scopes: ["dns"] },
      "description",
    ],
    [
      "oauth_app_update",
      fake.apps,
      { appId: "a1" },
      { id: "a1", name: "app", redirectURIs: [], scopes: ["dns"] },
      "description",
    ],
  ] as const;
  for (const [tool, all, ref, fields, field] of objects) {
    const [id] = Object.values(ref);
    all.set(id, { name: id, ...fields, annotations });
    const change = await write(`tailscale_${tool}`, { ...ref, [field]: "new" });
    expect(all.get(id), tool).toMatchObject({ annotations, [field]: "new" });
    await undo(change);
    expect([all.get(id).annotations, all.get(id)[field] ?? ""], tool).toEqual([annotations, ""]);
  }
  expect(await agent.call("tailscale_service_get", { name: "web" })).toMatchObject({ annotations });
});

test("a reply that lacks its list is an error, and a null list is empty", async () => {
  const { fake, agent } = await openTailnet();
  fake.intercept = () => ({ json: {} });
  for (const [tool, args] of Object.entries({
    device_list: {},
    device_delete: { deviceId: "web", confirm: true },
    device_get: { deviceId: fake.devices[0].nodeId },
    user_list: {},
    key_list: {},
    webhook_list: {},
    dns_nameservers_set: { dns: [], confirm: true },
  })) {
    expect(await agent.error(`tailscale_${tool}`, args), tool).toMatchObject({ code: "upstream_error" });
  }
  fake.intercept = () => ({ json: { devices: null } });
  expect((await agent.call("tailscale_device_list")).total).toBe(0);
});

test("an OAuth client that is refused one of its tags learns why", async () => {
  const { fake, instance, agent } = await openTailnet();
  instance.configure({ tailscale: { oauthClientId: fake.oauth.id, oauthClientSecret: fake.oauth.secret } });
  const json = { message: "requested tags [tag:web] are invalid or not permitted" };
  fake.intercept = ({ method, path }) =>
    method === "POST" && /keys$|tags$/.test(path) ? { status: 400, json } : undefined;
  for (const [tool, args] of Object.entries({ key_create: {}, device_tags_set: { deviceId: "db" } })) {
    const { hint } = await agent.error(`tailscale_${tool}`, { ...args, tags: ["tag:web"], confirm: true });
    expect(hint, tool).toContain("all of its tags together, or for tags that one of its tags owns");
  }
});

test("a tag that Tailscale would refuse is pointed out in the dry run", async () => {
  const { agent } = await openTailnet();
  const tagging = { deviceId: "web", dryRun: true };
  expect((await agent.error("tailscale_device_tags_set", { ...tagging, tags: ["tag:a_b"] })).message).toContain(
    "dashes",
  );
  expect(String((await agent.call("tailscale_device_tags_set", { ...tagging, tags: ["tag:dv"] })).warnings)).toContain(
    'did you mean "tag:db"',
  );
  expect((await agent.error("tailscale_key_create", { tags: ["tag:dv"], dryRun: true })).message).toContain(
    "not defined",
  );
});
