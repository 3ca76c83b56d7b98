import { expect, test } from "vitest";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

/** A Headscale without users or nodes. It ends with the running test. */
export interface HeadscaleServer {
  url: string;
  apiKey: string;
  /** `tailscale up --auth-key`. */
  join(name: string, key: string, routes?: string[]): Promise<unknown>;
  /** `tailscale up` without a key. Returns the link that it prints. */
  startLogin(name: string): Promise<string>;
}

/** With `file`, the policy mode is "file"; an empty text stands for no path. */
export type StartHeadscale = (options: { file?: string }) => Promise<HeadscaleServer>;

export async function useHeadscale<Server extends HeadscaleServer>(server: Server) {
  const { url, apiKey } = server;
  const instance = newInstance({ tailscale: { flavor: "headscale", apiUrl: url, apiKey } });
  const agent = await connect(instance, ["--toolsets", "default,tailscale-extra"]);
  const write = (name: string, args: object) => agent.call(name, { ...args, confirm: true });

  /** Goes to Headscale directly, as another admin would. */
  async function api(method: string, path: string, json?: object) {
    const headers = { authorization: `Bearer ${apiKey}`, "content-type": "application/json" };
    const reply = await fetch(`${url}/api/v1${path}`, { method, headers, body: json && JSON.stringify(json) });
    if (!reply.ok) throw new Error(`${method} ${path}: ${await reply.text()}`);
    return reply.json();
  }

  const secretOf = ({ key }) => instance.read(key.reference.replace("file:", ""));
  return {
    server,
    instance,
    agent,
    api,
    write,
    secretOf,
    undo: ({ changeId }) => write("change_undo", { changeId }),
    addUser: async (name: string, email?: string) => (await api("POST", "/user", { name, email })).user,
    setPolicy: (policy: object | string) =>
      api("PUT", "/policy", { policy: typeof policy === "string" ? policy : JSON.stringify(policy) }),
    node: async (name: string) => (await api("GET", "/node")).nodes.find(({ givenName }) => givenName === name),
    /** With a key from netwright. */
    enrol: async (name: string, key: object, routes?: string[]) =>
      server.join(name, secretOf(await write("tailscale_key_create", key)), routes),
    allowed: async (src: string, dst: string, port: number) =>
      (await agent.call("tailscale_acl_check", { checks: [{ src, dst, port }] })).results[0].allowed,
  };
}

const grant = (src: string, dst: string, ip = "*") => ({ src: [src], dst: [dst], ip: [ip] });
const addTo = (section: string, value: unknown, name?: string) => ({ edits: [{ op: "add", section, name, value }] });
const rows = ({ items }) => items.map(({ src, dst, access }) => `${src.names} > ${dst.names}: ${access}`);
const [SUBNET, EXIT] = ["10.9.0.0/24", ["0.0.0.0/0", "::/0"]];

/** What must hold on the real server and on its fake alike. */
export function headscaleContract(start: StartHeadscale) {
  const open = async (options = {}) => useHeadscale(await start(options));

  test("users are told apart as Headscale does it: by name or address, in their case, and one at a time", async () => {
    const { agent, addUser, setPolicy, enrol, allowed, node } = await open();
    await addUser("carol", "carol@example.com");
    await addUser("Carol");
    await setPolicy(`{
      // Ask "carol@" before changing this.
      "tagOwners": {"tag:a_b": ["carol@"]},
      "grants": ${JSON.stringify([
        grant("carol@", "tag:a_b", "1"),
        grant("carol@example.com", "tag:a_b", "2"),
        grant("Carol@", "tag:a_b", "3"),
        grant("CAROL@", "tag:a_b", "4"),
      ])},
    }`);
    await enrol("laptop", { user: "carol" });
    await enrol("box", { tags: ["tag:a_b"] });
    const answers = (src) => Promise.all([1, 2, 3, 4].map((port) => allowed(src, "box.tail.example.net", port)));
    expect(await answers("laptop")).toEqual([true, true, false, false]);
    expect(await answers("Carol@")).toEqual([false, false, true, false]);
    const checks = [{ src: "CAROL@", dst: "box", port: 4 }];
    expect(await agent.error("tailscale_acl_check", { checks })).toMatchObject({ code: "not_found" });
    const lint = await agent.call("tailscale_acl_lint");
    expect([lint.valid, lint.warnings]).toMatchObject([true, [{ message: expect.stringContaining("Case matters") }]]);

    const twin = await addUser("twin", "carol@example.com");
    expect(await answers("laptop")).toEqual([true, false, false, false]);
    expect(JSON.stringify((await agent.call("tailscale_acl_lint")).warnings)).toContain("several users");
    const policy = { groups: { "group:a": ["carol@example.com"] } };
    expect((await agent.call("tailscale_acl_lint", { policy })).errors[0].message).toContain("several users");
    await setPolicy({});
    await enrol("phone", { user: twin.id });
    expect((await node("phone")).user.name).toBe("twin");
    expect((await agent.call("tailscale_device_list", { user: "twin" })).items).toMatchObject([{ name: "phone" }]);
    expect((await agent.call("tailscale_device_get", { deviceId: "Box.tail.example.net." })).tags).toEqual(["tag:a_b"]);
    expect((await agent.call("tailscale_user_list", { status: "active" })).total).toBe(3);
  });

  test("routes that a policy write approves are named, need confirming, and go with its undo", async () => {
    const { agent, write, undo, addUser, setPolicy, enrol, node } = await open();
    await addUser("alice");
    await setPolicy({
      tagOwners: { "tag:router": ["alice@"] },
      grants: [grant("alice@", SUBNET, "tcp:22"), grant("alice@", "autogroup:internet")],
      autoApprovers: { routes: { "10.0.0.0/8": ["tag:router"] }, exitNode: ["tag:router"] },
    });
    await enrol("laptop", { user: "alice" });
    await enrol("router", { tags: ["tag:router"] }, [SUBNET, ...EXIT]);
    const approved = async () => (await node("router")).approvedRoutes.toSorted();
    await expect.poll(approved, { timeout: 30_000 }).toHaveLength(3);
    const access = ["alice@ > 10.9.0.0/24: tcp:22", "alice@ > autogroup:internet: all ports"];

    const withdrawal = await write("tailscale_device_routes_set", { deviceId: "router", routes: [] });
    expect(rows(withdrawal.access.lost).toSorted()).toEqual(access);
    expect(String(withdrawal.warnings)).toContain("approves it again at the next policy write");

    const edit = addTo("tests", { src: "alice@", deny: ["tag:router:80"] });
    const asked = await agent.error("tailscale_acl_edit", edit);
    expect(asked.code).toBe("confirmation_required");
    expect(asked.message).toMatch(/also approves .*10\.9\.0\.0\/24.* via router/);
    expect(rows(asked.access.gained).toSorted()).toEqual(access);
    const change = await write("tailscale_acl_edit", edit);
    expect(await approved()).toEqual([EXIT[0], SUBNET, EXIT[1]]);
    expect((await undo(change)).diff).toContain(SUBNET);
    expect(await approved()).toEqual([]);

    const { policy } = await agent.call("tailscale_acl_get");
    const diff = await agent.call("tailscale_acl_diff", { policy: `// A comment\n${policy}` });
    expect(rows(diff.gained).toSorted()).toEqual(access);
    await setPolicy(policy);
    expect(await approved()).toHaveLength(3);
    const edits = [{ op: "remove", section: "autoApprovers", name: "10.0.0.0/8" }];
    expect(String((await write("tailscale_acl_edit", { edits })).warnings)).toContain("10.9.0.0/24 via router stays");
    await write("tailscale_device_routes_set", { deviceId: "router", routes: EXIT });
    const approver = await write("tailscale_acl_edit", addTo("autoApprovers", "tag:router", SUBNET));
    expect(await approved()).toContain(SUBNET);
    await undo(approver);
    expect(await approved()).toEqual(EXIT);
  });

  test.each([
    ["no path", "", true],
    ["a file", '{"acls": []}', false],
  ])("in file mode with %s, the policy is read, and a write fails at its dry run", async (_name, file, allowsAll) => {
    const { agent, addUser, allowed } = await open({ file });
    await addUser("alice");
    expect(await allowed("alice@", "alice@", 22)).toBe(allowsAll);
    expect(JSON.stringify(await agent.call("exposure_map")).includes("allow_all")).toBe(allowsAll);
    for (const [tool, args] of [
      ["tailscale_acl_edit", addTo("grants", grant("alice@", "*"))],
      ["tailscale_acl_set", { policy: { grants: [] } }],
    ] as const) {
      expect((await agent.error(tool, { ...args, dryRun: true })).hint).toContain("policy.mode: database");
    }
  });

  test("lint and Headscale agree on what is invalid, and lint gives the line", async () => {
    const { agent, addUser } = await open();
    await addUser("alice");
    for (const [section, message] of [
      [{ grants: [grant("autogroup:admin", "*")] }, 'does not support "autogroup:admin"'],
      [{ grants: [grant("alice@", "*", "*:*")] }, 'write "*"'],
      [{ ipsets: {} }, 'does not support "ipsets"'],
      [{ futureSection: {} }, "Unknown key"],
      [{ tests: [{ src: "alice@", proto: "icmp", accept: ["alice@:1"] }] }, "Headscale rejects this"],
    ] as const) {
      const policy = `{\n"hosts": {},\n${JSON.stringify(section).slice(1, -1)},\n}`;
      expect(await agent.call("tailscale_acl_lint", { policy })).toMatchObject({
        valid: false,
        errors: [{ line: 3, message: expect.stringContaining(message) }],
      });
      expect((await agent.call("tailscale_acl_validate", { policy })).valid).toBe(false);
    }
  });

  test("what Headscale would refuse fails at the dry run, unless the batch makes it right first", async () => {
    const { agent, write, addUser, enrol, api } = await open();
    await addUser("alice");
    await enrol("one", { user: "alice" });
    await enrol("two", { user: "alice" });
    const refusal = async (tool, args) => (await agent.error(`tailscale_${tool}`, { ...args, dryRun: true })).message;
    expect(await refusal("device_tags_set", { deviceId: "one", tags: ["tag:a_b"] })).toContain("not defined");
    expect(await refusal("key_create", { tags: ["tag:Web"] })).toContain("lower case");
    expect(await refusal("device_rename", { deviceId: "one", name: "two" })).toContain("belongs to device");
    expect(await refusal("user_delete", { userId: "alice" })).toMatch(/still has devices: one .*, two/);
    await write("change_batch", {
      changes: [
        { tool: "tailscale_acl_edit", args: addTo("tagOwners", [], "tag:a_b") },
        { tool: "tailscale_device_tags_set", args: { deviceId: "one", tags: ["tag:a_b"] } },
        { tool: "tailscale_device_delete", args: { deviceId: "two" } },
        { tool: "tailscale_user_delete", args: { userId: "alice" } },
      ],
    });
    expect((await api("GET", "/user")).users).toEqual([]);
    expect(await refusal("device_tags_set", { deviceId: "one", tags: [] })).toContain("last tag");
  });

  test("a user and their key are one batch, and a rename shows the access that the old name had", async () => {
    const { server, agent, write, undo, secretOf, setPolicy, allowed, api } = await open();
    const newcomer = (name) => ({
      changes: [
        { tool: "tailscale_user_create", args: { name } },
        { tool: "tailscale_key_create", args: { user: name } },
      ],
    });
    await undo(await write("change_batch", newcomer("erin")));
    expect((await api("GET", "/user")).users).toEqual([]);
    await server.join("laptop", secretOf(await write("change_batch", newcomer("dave"))));
    await setPolicy({ tagOwners: { "tag:db": [] }, grants: [grant("dave@", "tag:db")] });

    const rename = await write("tailscale_user_rename", { userId: "dave", name: "david" });
    expect(rows(rename.access.lost)).toEqual(["dave@ > tag:db: all ports"]);
    const owner = async () => (await agent.call("tailscale_device_get", { deviceId: "laptop" })).user;
    expect([await owner(), await allowed("laptop", "tag:db", 22)]).toEqual(["david@", false]);
    expect((await agent.error("change_undo", { changeId: rename.changeId })).message).toContain("widens access");
    await undo(rename);
    expect([await owner(), await allowed("laptop", "tag:db", 22)]).toEqual(["dave@", true]);
  });

  test("a waiting node is registered, its key expiry is turned on and off, and each is undone", async () => {
    const { server, agent, write, undo, addUser, node } = await open();
    await addUser("alice");
    const request = { authId: await server.startLogin("laptop"), userId: "alice" };
    expect((await agent.error("tailscale_device_register", request)).message).toContain("joins the tailnet as alice");
    const registration = await write("tailscale_device_register", request);
    expect(await node("laptop")).toMatchObject({ id: registration.deviceId, user: { name: "alice" } });
    const again = await agent.error("tailscale_device_register", { ...request, confirm: true });
    expect(again.message).toContain("No device is waiting");

    const expiry = (keyExpiryDisabled) =>
      write("tailscale_device_key_expiry_set", { deviceId: "laptop", keyExpiryDisabled });
    const daysLeft = async () => Math.round((Date.parse((await node("laptop")).expiry) - Date.now()) / 86_400_000);
    expect(await expiry(true)).toMatchObject({ applied: false });
    await expiry(false);
    expect(await daysLeft()).toBe(180);
    const off = await expiry(true);
    expect([off.live, (await node("laptop")).expiry]).toEqual([true, null]);
    await undo(off);
    expect(await daysLeft()).toBe(180);

    await undo(registration);
    expect(await node("laptop")).toBeUndefined();
  });
}
