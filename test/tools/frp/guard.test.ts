import { expect, test } from "vitest";
import { stringify } from "yaml";
import { tcpProxy, withFiles } from "./setup.js";

// Every write here is a dry run or is refused, on files that name no admin API: no target is ever dialled.
const dryRun = true;
const base = { name: "new", type: "tcp", remotePort: 14_000 };
const FILE = { "frpc.toml": tcpProxy("old", 4001, 14_001) };

const GUARDED = [
  [{ localIP: "192.0.2.7", localPort: 4000 }, "allowTargets", "192.0.2.7:4000"],
  [{ plugin: { type: "http2http", localAddr: "192.0.2.7:80" } }, "allowTargets", "192.0.2.7:80"],
  [{ plugin: { type: "unix_domain_socket", unixPath: "/srv/app/../app.sock" } }, "allowTargets", "unix:/srv/app.sock"],
  [{ plugin: { type: "static_file", localPath: "/srv/site" } }, "allowFeatures", "frp.static_file"],
  [{ plugin: { Type: "socks5" } }, "allowFeatures", "frp.socks5"],
  [{ plugin: { type: "http_proxy" } }, "allowFeatures", "frp.http_proxy"],
  [
    { plugin: { type: "tls2raw", localAddr: ":4000", crtPath: "a.crt", keyPath: "a.key" } },
    "allowFeatures",
    "frp.certificate_files",
  ],
];

test.each(GUARDED)("%j needs the owner's word on add, update and import", async (keys, setting, entry) => {
  const { agent, instance } = await withFiles(FILE);
  const calls = [
    ["frp_proxy_add", { ...base, ...keys }],
    ["frp_proxy_update", { name: "old", patch: keys }],
    ["frp_proxy_import", { text: stringify([{ ...base, ...keys }]) }],
  ];
  for (const [tool, args] of calls) {
    expect(await agent.error(tool, { ...args, dryRun })).toMatchObject({
      code: "denied",
      hint: expect.stringContaining(`"${entry}" to guard.${setting}`),
    });
  }
  instance.configure({ frp: {}, guard: { [setting]: [entry] } });
  for (const [tool, args] of calls) expect((await agent.call(tool, { ...args, dryRun })).risks).not.toHaveLength(0);
});

test("a LAN target that is in the file can be edited, but not moved", async () => {
  const { agent } = await withFiles({ "frpc.toml": tcpProxy("nas", 4001, 14_001, 'localIP = "192.0.2.7"\n') });
  await agent.call("frp_proxy_update", { name: "nas", patch: { remotePort: 14_002 }, dryRun });
  expect((await agent.error("frp_proxy_update", { name: "nas", patch: { localPort: 4002 }, dryRun })).code).toBe(
    "denied",
  );
});

test("the instance's own folder is never served", async () => {
  const { agent } = await withFiles(FILE, { guard: { allowFeatures: ["frp.*"] } });
  const error = await agent.error("frp_proxy_add", {
    ...base,
    plugin: { type: "static_file", localPath: "." },
    dryRun,
  });
  expect(error).toMatchObject({ code: "denied", message: expect.stringContaining("would publish") });
});

test("a visitor stays on loopback, and host names stay within the allowed ones", async () => {
  const { agent } = await withFiles(FILE, {
    frp: { subDomainHost: "frp.example.com" },
    guard: { allowHosts: ["*.frp.example.com"] },
  });
  const visitor = { name: "v", type: "stcp", serverName: "x", bindPort: -1, bindAddr: "0.0.0.0", dryRun };
  expect((await agent.error("frp_proxy_add", visitor)).hint).toContain("frp.visitor_bind");
  const web = { name: "web", type: "http", localPort: 4000, dryRun };
  expect((await agent.error("frp_proxy_add", { ...web, customDomains: ["example.org"] })).hint).toContain("allowHosts");
  expect((await agent.call("frp_proxy_add", { ...web, subdomain: "app" })).risks[0]).toContain(
    "http://app.frp.example.com",
  );
});

test("opening is risky and names a sensitive port; tuning and closing are not", async () => {
  const locked =
    '[[proxies]]\nname = "web"\ntype = "http"\nlocalPort = 4002\nsubdomain = "w"\nhttpPassword = "a-password"\n';
  const { agent } = await withFiles({ "frpc.toml": FILE["frpc.toml"] + locked });
  const risks = async (tool, args) => (await agent.call(tool, { ...args, dryRun })).risks?.join(" ");
  expect(await risks("frp_proxy_add", { ...base, localPort: 5432 })).toMatch(/public.*PostgreSQL/);
  expect(await risks("frp_proxy_update", { name: "old", patch: { localPort: 22 } })).toContain("SSH");
  expect(await risks("frp_proxy_update", { name: "web", patch: { httpPassword: null } })).toContain("who can reach");
  expect(await risks("frp_proxy_update", { name: "web", patch: { hostHeaderRewrite: "admin.test" } })).toContain(
    "what callers reach",
  );
  expect(
    await risks("frp_proxy_update", { name: "old", patch: { transport: { useCompression: true } } }),
  ).toBeUndefined();
  expect(await risks("frp_proxy_disable", { name: "old" })).toBeUndefined();
  expect(await risks("frp_proxy_add", { ...base, localPort: 22, enabled: false })).toBeUndefined();
});

test("all eight proxy types and three visitor types are taken", async () => {
  const { agent } = await withFiles(FILE);
  const names = { localPort: 4000, customDomains: ["a.example.com"] };
  const secret = ["stcp", "sudp", "xtcp"];
  const proxies = [
    ...["tcp", "udp", ...secret].map((type) => ({ type, localPort: 4000 })),
    {
      type: "http",
      ...names,
      locations: ["/api"],
      loadBalancer: { group: "g" },
      healthCheck: { type: "http", path: "/up" },
    },
    { type: "https", ...names, transport: { proxyProtocolVersion: "v2", bandwidthLimit: "1MB" } },
    { type: "tcpmux", ...names, multiplexer: "httpconnect" },
    ...secret.map((type) => ({ type, serverName: "x", bindPort: -1 })),
  ];
  const { diff } = await agent.call("frp_proxy_import", {
    text: stringify(proxies.map((proxy, index) => ({ name: `p${index}`, ...proxy }))),
    dryRun,
  });
  expect([diff.match(/add frp proxy/g).length, diff.match(/add frp visitor/g).length]).toEqual([8, 3]);
});

test.each([
  [{ localPort: 4000, transport: { useEncription: true } }, 'did you mean "useEncryption"'],
  [{ localPort: 4000, remotPort: 1 }, 'did you mean "remotePort"'],
  [{ type: "stcp", localPort: 4000 }, '"remotePort" is not a key of type stcp'],
  [{ localPort: 4000, remotePort: 70_000 }, "0 to 65535"],
  [{}, '"localPort" is required'],
  [{ localPort: 4000, name: "a\nb" }, "control character"],
  [{ plugin: { type: "http2http", localAddr: "nas" } }, "host:port"],
])("%j is refused with the reason", async (keys, reason) => {
  const { agent } = await withFiles(FILE);
  expect(await agent.error("frp_proxy_add", { ...base, ...keys, dryRun })).toMatchObject({
    code: "invalid_input",
    message: expect.stringContaining(reason),
  });
});

test("numbers and flags sent as text are understood inside a patch and a table", async () => {
  const { agent } = await withFiles(FILE);
  const patch = { local_port: "4002", "transport.useEncryption": "true", remotePort: null, metadatas: { id: "7" } };
  const { diff } = await agent.call("frp_proxy_update", { name: "old", patch, dryRun });
  expect(diff).toMatch(/\+localPort: 4002\n[^]*id: "7"\n[^]*-remotePort: 14001\n[^]*useEncryption: true\n/);
  const healthCheck = { type: "tcp", maxFailed: "3" };
  expect((await agent.call("frp_proxy_add", { ...base, localPort: 4000, healthCheck, dryRun })).diff).toContain(
    "maxFailed: 3",
  );
});

test("an import leaves an entry of the same name alone unless told to replace it", async () => {
  const { agent } = await withFiles(FILE);
  const text = tcpProxy("old", 4002, 14_001);
  expect((await agent.error("frp_proxy_import", { text, dryRun })).code).toBe("conflict");
  expect((await agent.call("frp_proxy_import", { text, replace: true, dryRun })).diff).toContain("+localPort: 4002");
  expect((await agent.error("frp_proxy_import", { text: "serverAddr: x", dryRun })).message).toContain("no proxy");
});
