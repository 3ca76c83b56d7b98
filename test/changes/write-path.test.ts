import { expect, onTestFinished, test } from "vitest";
import { approve, pendingApprovals, reject } from "../../src/changes/approval/approvals.js";
import { Failure } from "../../src/errors.js";
import { startTailscale } from "../fakes/tailscale.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, listen } from "../support/network.js";
import { failure, start } from "./toy-system.js";

test("a risky change needs confirming, and so does an undo that deletes", async () => {
  const { objects, write, undo } = await start();
  const asked = await failure(write({ a: { public: true } }));
  expect(asked).toMatchObject({ code: "confirmation_required", details: { diff: "=== add object a\n+public: true" } });
  expect(objects.size).toBe(0);
  const { changeId } = await write({ a: { public: true } }, { confirm: true });
  expect((await failure(undo(changeId))).message).toContain("It deletes object a.");
});

test.each(["refused", "timesOut", "broken"])(
  "when the last write is %s, the earlier ones are rolled back",
  async (fault) => {
    const { files, objects, write } = await start();
    objects.set("a", { n: 1 });
    const error = await failure(write({ a: { n: 2 }, b: { n: 3 }, c: { [fault]: true } }));
    expect(error.details.rolledBack).toBe(true);
    expect([...objects]).toEqual([["a", { n: 1 }]]);
    expect(files.journal().map(({ status }) => status)).toEqual(["started", "rolled_back"]);
  },
);

test("what cannot be rolled back is named, and the outcome is unknown", async () => {
  const { files, write } = await start();
  const error = await failure(write({ a: { final: true }, b: { broken: true } }, { confirm: true }));
  expect(error).toMatchObject({
    message: expect.stringContaining("object a: It is final."),
    details: { rolledBack: false },
  });
  expect(files.journal().at(-1).status).toBe("unknown");
});

test("an irreversible change says so first, takes no lease and refuses an undo", async () => {
  const { write, undo } = await start();
  expect((await failure(write({ a: { final: true } }))).message).toContain("It cannot be undone");
  expect((await failure(write({ a: { final: true } }, { confirm: true, ttlMs: 1000 }))).code).toBe("invalid_input");
  const { changeId } = await write({ a: { final: true } }, { confirm: true });
  expect((await failure(undo(changeId, { confirm: true }))).message).toContain("It is final.");
});

test("an edit made between plan and apply is never overwritten", async () => {
  const { objects, write } = await start();
  const error = await failure(write({ a: { n: 1 } }, {}, () => objects.set("a", { theirs: true })));
  expect(error.code).toBe("conflict");
  expect(objects.get("a")).toEqual({ theirs: true });
});

test("an innocent edit cannot quietly make a risky lease permanent", async () => {
  const { write } = await start();
  const { expiresAt } = await write({ a: { public: true } }, { confirm: true, ttlMs: 3_600_000 });
  expect(await write({ a: { n: 1 } })).toMatchObject({
    expiresAt,
    warnings: [expect.stringContaining("inherits the lease")],
  });
});

test("secrets are masked in the diff and the journal, and a change to one shows", async () => {
  const { files, write } = await start();
  await write({ a: { password: "first-canary", url: "https://user:url-canary@db.test/" } });
  const { diff } = await write({ a: { password: "second-canary" } });
  expect(diff).toContain("**** (changed)");
  expect(diff + files.read("state/audit.jsonl")).not.toContain("canary");
});

test("an approval applies that exact change, once", async () => {
  const { files, objects, context, write } = await start({ approval: "human" });
  await write({ safe: { n: 1 } });
  const ask = async (n) => failure(write({ a: { public: true, n } }, { confirm: true }));
  const { code, details } = await ask(1);
  expect(code).toBe("approval_pending");
  expect((await ask(1)).details.changeId).toBe(details.changeId);
  const other = (await ask(2)).details.changeId;
  expect(objects.has("a")).toBe(false);

  await approve(context, details.changeId);
  expect(objects.get("a")).toEqual({ public: true, n: 1 });
  expect(files.journal().at(-1)).toMatchObject({ status: "applied", approvedBy: { user: "tester" } });
  expect((await failure(approve(context, other))).code, "it was planned against another state").toBe("conflict");
  objects.delete("a");
  expect((await failure(approve(context, details.changeId))).code).toBe("not_found");
  expect(await pendingApprovals(context.instance)).toEqual([]);
});

test("a rejected change, or one planned under another guard, is never applied", async () => {
  const { files, objects, context, open, write } = await start({ approval: "human" });
  const ask = async (name) => (await failure(write({ [name]: { public: true } }, { confirm: true }))).details.changeId;
  const [first, second] = [await ask("a"), await ask("b")];
  await reject(context, first);
  expect((await failure(approve(context, first))).message).toContain("rejected");
  files.configure({ guard: { approval: "human", readOnly: true } });
  expect((await failure(approve(await open(), second))).message).toContain("the guard has changed");
  expect(objects.size).toBe(0);
});

test("a write that is accepted and ignored is not live, and can be undone if it shows later", async () => {
  const { objects, write, undo } = await start();
  objects.set("a", { n: 1 });
  const { changeId, live, warnings } = await write({ a: { ignored: true } });
  expect([live, warnings]).toEqual([false, ["The write was accepted, but object a still reads as before."]]);
  objects.set("a", { ignored: true });
  await undo(changeId);
  expect(objects.get("a")).toEqual({ n: 1 });
});

test("replacing a secret that cannot be read back does not count as ignored", async () => {
  const { objects, write } = await start();
  objects.set("a", { ignored: true });
  expect(await write({ a: { ignored: true, token: "${NEW}" } })).toMatchObject({ live: true, warnings: undefined });
});

test.each([
  ["unknown", "unavailable", { errno: undefined }],
  ["unknown", "unavailable", { errno: "UND_ERR_SOCKET" }],
  ["unknown", "unavailable", { status: 504 }],
  ["unknown", "upstream_error", {}],
  ["failed", "unavailable", { errno: "ECONNREFUSED" }],
  ["unknown", "unavailable", { status: 429 }],
  ["failed", "upstream_error", { status: 403 }],
])("a creation without its id is %s after %s %o", async (status, code, details) => {
  const { files, faults, write } = await start();
  faults.write = () => Promise.reject(new Failure(code, "No id.", undefined, details));
  const { message } = await failure(write({ new: { n: 1 } }));
  expect(files.journal().at(-1).status).toBe(status);
  expect(message.includes("object new: It may have been created")).toBe(status === "unknown");
});

test("an auth key whose reply is cut off is recorded as unknown", async () => {
  const fake = await startTailscale();
  const cutting = await listen(
    fakeApi(async ({ method, path, text, headers: { authorization } }) => {
      const headers = { authorization, "content-type": "application/json" };
      const reply = await fetch(fake.url + path, { method, headers, body: text || undefined });
      return method === "POST" ? { reset: true } : { status: reply.status, text: await reply.text() };
    }),
  );
  onTestFinished(() => Promise.all([cutting.close(), fake.close()]));
  const agent = await connect(newInstance(undefined, { ...fake.env, TAILSCALE_API_URL: cutting.url }));
  const { message, changeId } = await agent.error("tailscale_key_create", { confirm: true });
  expect(fake.keys.size).toBe(1);
  expect(message).toContain("It may have been created");
  expect((await agent.call("audit_get", { changeId })).status).toBe("unknown");
});

test("the details of each write of a batch are kept", async () => {
  const { write } = await start();
  expect((await write({ a: { detail: "first" }, b: { detail: "second" } })).detail).toEqual(["first", "second"]);
});

test("a secret in text that was turned down reaches no file", async () => {
  const instance = newInstance({ frp: { config: "frpc.toml" }, guard: { allowHosts: ["*.dev.test"] } });
  instance.write("frpc.toml", 'serverAddr = "frps.invalid"\n');
  const agent = await connect(instance);
  const denied = { tool: "add_service", args: { host: "a.test", target: "a.invalid:80" } };
  const batch = (...changes) => ["change_batch", { changes }];
  const calls = [
    ["frp_proxy_import", { text: 'secretKey = "the-canary' }],
    ["frp_proxy_import", { text: '{"proxies":[{"secretKey":"the-canary"' }],
    ["frp_proxy_import", { text: "secretKey the-canary" }],
    batch({ tool: "frp_proxy_add", args: { name: "a", secretKye: "the-canary" } }),
    batch(denied, { tool: "frp_proxy_update", args: { name: "a", patch: '{"secretKey":"the-canary"}' } }),
  ];
  for (const [tool, args] of calls) await agent.error(tool, args);
  expect(instance.journal()).toHaveLength(calls.length);
  expect(instance.filesContaining("the-canary")).toEqual([]);
});
