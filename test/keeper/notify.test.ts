import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { PAYLOADS } from "../../src/notify/formats.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, freePort, listen } from "../support/network.js";
import { tcpProxy } from "../tools/frp/setup.js";

const port = await heldPort();
const FRPC = 'serverAddr = "127.0.0.1"\n';
const frp = { config: "frpc.toml" };
const HOOK = "/hooks/s3cr3t-path/";
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

async function startReceiver() {
  const receiver = { requests: [], taken: [], reply: () => ({}), url: "" };
  const answer = async (request) => {
    const reply = await Promise.resolve(receiver.reply(request));
    if (!reply.status) receiver.taken.push(request.json ?? request.text);
    return reply;
  };
  const { url, close } = await listen(fakeApi(answer, receiver.requests));
  onTestFinished(close);
  return Object.assign(receiver, { url: url + HOOK });
}

const keepersOf = (instance) => [...instance.running].filter(([, args]) => args.includes("keeper")).map(([own]) => own);
const sentAll = (instance) => eventually(() => readdirSync(instance.path("state", "outbox"))).toEqual([]);

test("an approval is announced once, with its worst risk and its command, past a receiver that hangs", async () => {
  const [hanging, good, choosy] = [await startReceiver(), await startReceiver(), await startReceiver()];
  const { promise: released, resolve: release } = withResolvers();
  hanging.reply = () => released;
  const notify = [{ url: hanging.url }, { url: "file:secrets/hook" }, { url: choosy.url, events: ["drift"] }];
  const instance = newInstance({ name: "edge", frp, guard: { approval: "human" }, notify });
  instance.write("secrets/hook", `${good.url}?key=1\r\n`);
  instance.write("frpc.toml", FRPC + tcpProxy("old", port, 6000));
  const agent = await connect(instance);
  const changes = [
    { tool: "frp_proxy_remove", args: { name: "old" } },
    { tool: "frp_proxy_add", args: { name: "db", type: "tcp", localPort: 5432, remotePort: 6001 } },
  ];
  const { changeId } = await agent.error("change_batch", { changes, confirm: true });
  await agent.error("change_batch", { changes, confirm: true });
  await eventually(() => good.taken).toHaveLength(1);
  await agent.error("frp_proxy_remove", { name: "old", confirm: true });
  await eventually(() => good.taken).toHaveLength(2);
  expect(hanging.taken).toEqual([]);
  release({});
  await sentAll(instance);

  const summary = expect.stringMatching(`Risk: .*5432.* netwright approve ${changeId} --instance `);
  expect(good.taken).toEqual([{ event: "approval_pending", instance: "edge", summary, changeId }, expect.anything()]);
  expect([good.requests[0].path, good.requests[0].query.get("key"), choosy.requests]).toEqual([HOOK, "1", []]);
});

function withResolvers() {
  let resolve;
  return { promise: new Promise((done) => (resolve = done)), resolve };
}

test("what a receiver has refused is sent after a restart, to it alone, and doctor names it meanwhile", async () => {
  const [failing, good] = [await startReceiver(), await startReceiver()];
  failing.reply = () => ({ status: 500, text: `No such hook: ${HOOK}` });
  const notify = [{ url: failing.url }, { url: good.url }];
  const instance = newInstance({ guard: { approval: "human" }, notify });
  await instance.cli("approve");
  instance.configure({ guard: { approval: "human", readOnly: true }, notify });
  await instance.cli("approve");
  instance.configure({ guard: { approval: "human" }, notify });
  const doctor = async () => (await instance.cli("doctor")).stdout;
  await eventually(doctor).toMatch(/notify\[0\].*answered 500/);
  await eventually(() => readdirSync(instance.path("state", "deliveries"))).toContainEqual(
    expect.stringMatching(/^\w+-\w+\.json$/),
  );
  expect(await doctor()).not.toContain(HOOK);

  for (const keeper of keepersOf(instance)) await (keeper.kill("SIGKILL"), once(keeper, "exit"));
  expect(instance.filesContaining(HOOK)).toEqual(["netwright.yaml"]);
  failing.reply = () => ({});
  instance.clock.advance(15 * 60_000);
  await instance.cli("approve");
  await sentAll(instance);
  const told = [
    expect.objectContaining({ event: "guard_loosened", summary: "The guard was loosened: readOnly is off." }),
  ];
  expect([failing.taken, good.taken]).toEqual([told, told]);
  await eventually(() => keepersOf(instance)).toEqual([]);
});

test.each([
  ["empties the settings", {}, "The guard is missing"],
  ["loosens the guard and removes the receiver", { guard: {} }, "The guard was loosened"],
])("an edit that %s is still announced, once", async (_edit, settings, summary) => {
  const receiver = await startReceiver();
  const instance = newInstance({ guard: { readOnly: true } });
  instance.write("secrets/hook", receiver.url);
  await instance.cli("approve");
  instance.configure({ guard: { readOnly: true }, notify: [{ url: "file:secrets/hook" }] });
  await instance.cli("approve");
  instance.write("netwright.yaml", JSON.stringify(settings));
  await instance.cli("approve");
  await eventually(() => receiver.taken).toHaveLength(1);
  await eventually(() => keepersOf(instance)).toEqual([]);
  instance.configure({ guard: {}, notify: [{ url: "file:secrets/hook" }] });
  await instance.cli("approve");
  await sentAll(instance);
  expect(receiver.taken.filter((told) => told.summary.includes(summary))).toMatchObject([{ event: "guard_loosened" }]);
  expect(instance.filesContaining(HOOK)).toEqual(["secrets/hook"]);
});

test("watching tells of a finding, drift and a system that is down, each once until it has gone away", async () => {
  const receiver = await startReceiver();
  const instance = newInstance({ frp });
  instance.write("frpc.toml", FRPC);
  const agent = await connect(instance);
  await agent.call("frp_proxy_add", { name: "web", type: "tcp", localPort: port, remotePort: 6000, confirm: true });
  await agent.client.close();
  const written = instance.read("frpc.toml");
  instance.configure({ frp, watch: "30s", notify: [{ url: receiver.url }] });
  const round = () => JSON.parse(instance.read("state/watch/last.json"));
  const reading = async (text) => {
    const [before, sent] = [round().round, receiver.taken.length];
    instance.write("frpc.toml", text);
    instance.clock.advance(30_000);
    await eventually(() => round().round).toBeGreaterThan(before);
    await eventually(() => instance.filesContaining('"queuedAt"')).toEqual([]);
    return receiver.taken.slice(sent).map(({ event, summary }) => `${event}: ${summary}`);
  };
  await instance.cli("approve");
  await eventually(() => round().round - round().at).toBe(1);
  await eventually(() => instance.filesContaining('"queuedAt"')).toEqual([]);

  const withDatabase = written + tcpProxy("db", 5432, 6001);
  const database = expect.stringMatching(/^finding: .*high, open_database.*5432/);
  expect(await reading(withDatabase)).toContainEqual(database);
  expect(await reading(withDatabase)).toEqual([]);
  expect(await reading("[[")).toEqual([expect.stringMatching(/^system_down: .*frp cannot be read/)]);
  expect(await reading(withDatabase)).toEqual([]);
  expect(await reading(written.replace("6000", "6009"))).toEqual([expect.stringMatching(/^drift: .*frp proxy web/)]);
  expect(await reading(withDatabase)).toContainEqual(database);
});

test("half of a write is neither drift nor announced as a finding", async () => {
  const receiver = await startReceiver();
  const instance = newInstance({ frp });
  instance.write("frpc.toml", FRPC);
  const agent = await connect(instance);
  await agent.call("frp_proxy_add", { name: "web", type: "tcp", localPort: port, remotePort: 6000, confirm: true });
  const [restarting, go] = [instance.path("restarting"), instance.path("go")];
  const restart = ["sh", "-c", 'touch "$0"; until [ -e "$1" ]; do sleep 0.05; done; exit 1', restarting, go];
  instance.configure({
    frp: { ...frp, restart },
    watch: "30s",
    notify: [{ url: receiver.url, events: ["drift", "finding"] }],
  });
  const state = () => JSON.parse(instance.read("state/watch/last.json"));
  await instance.cli("approve");
  await eventually(() => state().round - state().at).toBe(1);
  const { at, round } = state();

  const update = agent.error("frp_proxy_update", {
    name: "web",
    patch: { localPort: await freePort() },
    confirm: true,
  });
  await eventually(() => existsSync(restarting)).toBe(true);
  instance.clock.advance(30_000);
  await eventually(() => state().at).toBeGreaterThan(at);
  // This takes as long as the keeper's own reading, which therefore sees the same.
  const { findings } = await agent.call("exposure_map");
  expect(findings.map(({ code }) => code)).toContain("dead_backend");
  expect((await agent.call("drift_list")).total).toBe(0);
  instance.write("go", "");
  expect((await update).rolledBack).toBe(true);
  await eventually(() => state().round).toBeGreaterThan(round);
  await eventually(() => instance.filesContaining('"queuedAt"')).toEqual([]);
  expect(receiver.taken).toEqual([]);
});

test("doctor --notify sends each receiver a test in its format, and fails for one that refuses it", async () => {
  const [receiver, refusing] = [await startReceiver(), await startReceiver()];
  refusing.reply = () => ({ status: 404 });
  const notify = [
    { url: receiver.url.replace("//", "//me:p%40ss@"), format: "ntfy" },
    { url: refusing.url, format: "slack" },
  ];
  const instance = newInstance({ name: "Büro", notify });
  await instance.cli("doctor");
  expect(receiver.requests).toEqual([]);
  const { code, stdout } = await instance.cli("doctor", "--notify");
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/notify\[0\] test.*took the test[^]*notify\[1\].*answered 404/),
  ]);
  expect(receiver.requests).toMatchObject([
    {
      text: "This is a test from netwright doctor.",
      headers: {
        authorization: `Basic ${btoa("me:p@ss")}`,
        title: `=?UTF-8?B?${Buffer.from("netwright on Büro").toString("base64")}?=`,
      },
    },
  ]);
});

test("a name becomes no mention, link, markup or header", () => {
  const message = { event: "drift", instance: "a\r\nClick: x", summary: "<!here> @everyone [a](https://b) *c* &\n# d" };
  expect(PAYLOADS.slack(message).json).toMatchObject({
    text: "netwright on a Click: x: &lt;!here&gt; @everyone [a](https://b) *c* &amp; # d",
    mrkdwn: false,
    link_names: false,
  });
  expect(PAYLOADS.discord(message).json).toMatchObject({
    content: String.raw`netwright on a Click: x: \<!here\> \@everyone \[a\](https\://b) \*c\* & \# d`,
    allowed_mentions: { parse: [] },
  });
  expect(PAYLOADS.discord({ ...message, summary: "*".repeat(1200) }).json.content).toHaveLength(2000);
  expect(PAYLOADS.ntfy(message).headers.title).toBe("netwright on a Click: x");
});

test("a receiver's reason for a refusal is shown without its URL, and Discord is asked to wait", async () => {
  const receiver = await startReceiver();
  receiver.reply = () => ({ status: 400, json: { message: `Invalid Form Body at ${HOOK}\nfor thread 4711` } });
  const instance = newInstance({ notify: [{ url: `${receiver.url}?thread_id=4711&wait=false`, format: "discord" }] });
  const { stdout } = await instance.cli("doctor", "--notify");
  expect(stdout).toMatch(/answered 400: .*Invalid Form Body/);
  expect(stdout).not.toMatch(/s3cr3t|thread 4711/);
  expect(receiver.requests[0].query.toString()).toBe("thread_id=4711&wait=true");
});
