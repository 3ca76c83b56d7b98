import { daysFromNow, type FakeTailscale, SAMPLE_POLICY } from "../../fakes/tailscale.js";

export const HOOK_URL = "https://hooks.example.com/services/T000/B000/s3cr3tPath";
export const STREAM_URL = "https://logs.example.com/collector?key=s3cr3tQuery";
export const GIVEN_SECRETS = [
  "s3cr3tPath",
  "s3cr3tQuery",
  "s3cr3t-token",
  "s3cr3t-client",
  "s3cr3t-rotated",
  "s3cr3t-invite",
  "s3cr3t-aws",
];

type Call = (tool: string, args?: object) => Promise<any>;

/** Calls every tool of Tailscale's own control plane at least once. Names lack the prefix `tailscale_`. */
export async function scenario(fake: FakeTailscale, read: Call, write: Call) {
  const web = { deviceId: "web" };
  const policy = SAMPLE_POLICY.replace("tcp:443", "tcp:8443");
  fake.foreignInvites.add("s3cr3t-invite");

  for (const tool of ["status", "api_verify", "device_list", "tailnet_lock_status", "user_list", "network_log"])
    await read(tool);
  await read("audit_log", { start: "7d", actor: "~alice", target: "web", event: "NODE.CREATE" });
  await read("device_get", { deviceId: fake.devices[0].nodeId });
  await read("device_routes_get", web);
  await write("device_routes_set", { deviceId: "db", routes: ["192.168.1.0/24"] });
  await write("device_tags_set", { ...web, tags: ["tag:db", "tag:web"] });
  await write("device_authorize", { ...web, authorized: false });
  await write("device_key_expiry_set", { deviceId: "db", keyExpiryDisabled: true });
  await write("device_ip_set", { ...web, ipv4: "100.80.0.1" });
  await write("device_rename", { deviceId: "db", name: "db-1" });
  await write("device_posture_set", { ...web, attributeKey: "custom:tier", value: 2, expiry: daysFromNow(1) });
  await read("device_posture_get", web);
  await write("device_posture_set", { ...web, attributeKey: "custom:tier", value: null });
  await write("device_posture_batch", {
    attributes: [
      { ...web, attributeKey: "custom:a", value: true },
      { deviceId: "db-1", attributeKey: "custom:a", value: null },
    ],
  });

  for (const part of ["nameservers", "searchpaths", "splitdns", "preferences", "configuration"])
    await read(`dns_${part}_get`);
  await write("dns_nameservers_set", { dns: ["1.1.1.1"] });
  await write("dns_searchpaths_set", { searchPaths: ["corp.example.com"] });
  await write("dns_splitdns_set", { splitDns: { "a.example.com": ["10.0.0.53"] } });
  await write("dns_splitdns_set", { splitDns: { "a.example.com": null } });
  await write("dns_splitdns_set", { splitDns: { "b.example.com": ["10.0.0.54"] }, replace: true });
  await write("dns_preferences_set", { magicDNS: false });
  await write("dns_configuration_set", { overrideLocalDNS: true });

  await read("acl_get");
  await read("acl_check", { checks: [{ src: "bob-laptop", dst: "web", port: 443 }] });
  for (const tool of ["lint", "diff", "validate", "test"]) await read(`acl_${tool}`, { policy });
  await read("acl_test", { policy: [{ src: "bob@example.com", accept: ["tag:web:443"] }] });
  await read("acl_preview", { policy, previewFor: "bob@example.com" });
  await read("acl_preview", { policy: { acls: [] }, previewFor: "100.64.0.3:443" });
  await write("acl_set", { policy });
  await write("acl_edit", { edits: [{ op: "add", section: "groups", name: "group:eng", value: "carol@example.com" }] });
  await write("derp_map_set", { regions: { 900: { RegionID: 900, RegionCode: "home", Nodes: [] } } });
  await read("derp_map");

  const { keyId } = await write("key_create", {
    reusable: true,
    tags: ["tag:web"],
    expirySeconds: 600,
    description: "ci runner",
  });
  await write("key_create");
  await read("key_list");
  await read("key_get", { keyId });
  await write("key_delete", { keyId });
  const client = await write("trust_credential_create", { keyType: "client", scopes: ["dns"] });
  await write("trust_credential_update", { keyId: client.keyId, scopes: ["dns:read"] });
  await write("trust_credential_create", {
    keyType: "federated",
    scopes: ["dns"],
    issuer: "https://id.example.com",
    subject: "ci",
  });
  const { appId } = await write("oauth_app_create", {
    name: "portal",
    redirectURIs: ["https://example.com/back"],
    scopes: ["auth_keys:create"],
  });
  await write("oauth_app_update", { appId, description: "Self-service" });
  await read("oauth_app_list");
  await read("oauth_app_get", { appId });
  await write("oauth_app_delete", { appId });

  await read("tailnet_settings_get");
  await write("tailnet_settings_update", { devicesApprovalOn: true, devicesKeyDurationDays: 30 });
  await read("tailnet_contacts_get");
  await write("tailnet_contacts_set", { security: "security@example.com", support: { email: "help@example.com" } });
  await write("contact_verification_resend", { contactType: "security" });

  const { webhookId } = await write("webhook_create", {
    endpointUrl: HOOK_URL,
    providerType: "slack",
    subscriptions: ["nodeCreated"],
  });
  await read("webhook_list");
  await read("webhook_get", { webhookId });
  await write("webhook_update", { webhookId, subscriptions: ["policyUpdate"] });
  for (const verb of ["test", "rotate", "delete"]) await write(`webhook_${verb}`, { webhookId });

  const log = { logType: "configuration" };
  await write("log_stream_set", { ...log, destinationType: "splunk", url: STREAM_URL, token: "s3cr3t-token" });
  await read("log_stream_get", log);
  await read("log_stream_status", log);
  await write("log_stream_delete", log);
  const { externalId } = await write("aws_external_id_create");
  await read("aws_trust_policy_validate", { externalId, roleArn: "arn:aws:iam::001122334455:role/logs" });
  const bucket = {
    s3Bucket: "logs",
    s3Region: "eu-west-1",
    s3AuthenticationType: "accesskey",
    s3AccessKeyId: "id",
    s3SecretAccessKey: "s3cr3t-aws",
  };
  await write("log_stream_set", { logType: "network", destinationType: "s3", ...bucket });

  const { integrationId } = await write("posture_integration_create", {
    provider: "falcon",
    cloudId: "eu-1",
    clientId: "c1",
    clientSecret: "s3cr3t-client",
  });
  await read("posture_integration_list");
  await read("posture_integration_get", { integrationId });
  await write("posture_integration_update", { integrationId, clientSecret: "s3cr3t-rotated" });
  await write("posture_integration_delete", { integrationId });

  for (const [sort, target] of [
    ["user", {}],
    ["device", web],
  ] as const) {
    const { inviteId } = await write(`${sort}_invite_create`, { ...target, email: "dave@example.org" });
    await read(`${sort}_invite_list`, target);
    await read(`${sort}_invite_get`, { inviteId });
    await write(`${sort}_invite_resend`, { inviteId });
    await write(`${sort}_invite_delete`, { inviteId });
  }
  await write("device_invite_accept", { inviteToken: "s3cr3t-invite" });

  const service = { name: "svc:site" };
  await write("service_set", { ...service, ports: ["tcp:443"] });
  await write("service_set", { ...service, comment: "The site" });
  await write("service_host_approve", { ...service, ...web });
  await read("service_list");
  await read("service_get", service);
  await write("service_delete", service);

  const carol = { userId: "carol@example.com" };
  await read("user_get", { userId: "u3" });
  await write("user_approve", carol);
  await write("user_role_set", { ...carol, role: "auditor" });
  await write("user_suspend", carol);
  await write("user_suspend", { ...carol, suspended: false });
  await write("user_delete", carol);
  await write("device_expire", web);
  await write("device_delete", web);
}
