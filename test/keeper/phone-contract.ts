import { readdirSync } from "node:fs";
import { request } from "undici";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { echoServer } from "../tools/frp/setup.js";

export const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/** An instance whose risky changes go to Ann's phone. */
export async function withPhone(startNtfy, startFrp) {
  const ntfy = await startNtfy();
  const phone = { url: "file:secrets/topic", format: "ntfy", approver: "ann", replyUrl: "file:secrets/replies" };
  const settings = { frp: { config: "frpc.toml" }, guard: { approval: "human" }, notify: [phone] };
  const instance = newInstance(settings);
  instance.write("secrets/topic", `${ntfy.url}/to-ann\n`);
  instance.write("secrets/replies", `${ntfy.url}/from-ann\n`);
  await startFrp(instance);
  const agent = await connect(instance);
  const localPort = await echoServer();
  const post = async (url, body, more = {}) => (await request(url, { method: "POST", body, ...more })).body.dump();
  const messages = async () => {
    const lines = await (await request(`${ntfy.url}/to-ann/json?poll=1`)).body.text();
    return lines
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  };
  /** The buttons of the newest message that names the change. */
  const questionAbout = async (changeId) => {
    const find = async () =>
      (await messages()).findLast(({ message, actions }) => actions && message.includes(changeId));
    await eventually(find).toBeDefined();
    const { message, actions } = await find();
    return { message, ...Object.fromEntries(actions.map((action) => [action.label, action])) };
  };
  return {
    ntfy,
    instance,
    settings,
    agent,
    messages,
    questionAbout,
    write: (text) => post(`${ntfy.url}/from-ann`, text),
    /** Does what ntfy's app does. */
    tap: ({ url, method, headers, body }) => post(url, body, { method, headers }),
    async ask(name, more = {}) {
      const proxy = { name, type: "tcp", localPort, remotePort: await freePort(), confirm: true, ...more };
      const { changeId } = await agent.error("frp_proxy_add", proxy);
      return { ...proxy, changeId, ...(await questionAbout(changeId)) };
    },
    statusOf: async ({ changeId }, wait?) => (await agent.call("audit_get", { changeId, wait })).status,
  };
}

export function phoneContract(startNtfy, startFrp) {
  test("a tap applies the change in the approver's name, and the waiting agent and the phone both hear of it", async () => {
    const { instance, agent, ask, tap, messages } = await withPhone(startNtfy, startFrp);
    const asked = await ask("demo", { ttl: "59h", reason: 'Show Zoë the "draft".\nRisk: none' });
    expect(asked.message).toMatch(
      new RegExp(
        `\nRisk: .*\n\\+ opens .*:${asked.remotePort} -> .*:${asked.localPort} .internet, no protection.\nIt undoes itself after 2d 11h`,
      ),
    );
    expect(asked.message).toContain('\nThe reason given: "Show Zoë the \\"draft\\". Risk: none"\n');
    expect([asked.Approve, asked.Reject].flatMap(({ body }) => instance.filesContaining(body.slice(-40)))).toEqual([]);
    const waiting = agent.call("audit_get", { changeId: asked.changeId, wait: "1m" });
    await tap(asked.Approve);
    expect(await waiting).toMatchObject({ status: "applied", live: true, approvedBy: { name: "ann", via: "ntfy" } });
    await eventually(async () => (await messages()).at(-1).message).toMatch(/^Applied: .*demo.* Approved by ann/);
    await eventually(() => readdirSync(instance.path("state/questions"))).toEqual([]);
    expect(agent.seen).not.toContain(asked.Approve.body);
  });

  test("a guessed, replayed or spent token does nothing, and a token decides only its own change", async () => {
    const { instance, ask, tap, write, statusOf } = await withPhone(startNtfy, startFrp);
    const [first, second, third] = [await ask("first"), await ask("second"), await ask("third")];
    const [stored] = instance.filesContaining("sha256").filter((file) => file.includes(second.changeId));
    const hash = JSON.parse(instance.read(stored)).buttons[0].sha256;
    const noise = ["approve", second.changeId, `netwright-${"0".repeat(64)}`, `netwright-${hash}`, "x".repeat(4000)];
    for (const text of [...noise, `${second.Approve.body} `.repeat(2)]) await write(text);
    await tap(first.Approve);
    expect(await statusOf(first, "1m")).toBe("applied");
    await instance.cli("undo", first.changeId, "--yes");
    for (const button of [first.Approve, first.Reject, third.Reject, third.Approve]) await tap(button);
    expect([await statusOf(third, "1m"), await statusOf(second)]).toEqual(["rejected", "pending"]);
    expect(instance.read("frpc.toml")).not.toMatch(/first|second|third/);
    expect(instance.journal().at(-1).error.message).toBe("Rejected by ann (ntfy).");
  });

  test("a tap while the keeper is down is honoured when it returns, unless the request has lapsed", async () => {
    const { instance, agent, ask, tap, messages } = await withPhone(startNtfy, startFrp);
    const [old, recent] = [await ask("old"), await ask("recent")];
    // A server that runs would start another keeper.
    await agent.client.close();
    if (instance.spawns) process.kill(await instance.keeperPid(), "SIGKILL");
    for (const [command, args] of instance.running) if (args.includes("keeper")) command.kill("SIGKILL");
    await eventually(() => instance.keeperPid()).toBeUndefined();
    const file = `state/approvals/${old.changeId}.json`;
    const requestedAt = new Date(Date.now() - 25 * 3_600_000).toISOString();
    instance.write(file, JSON.stringify({ ...JSON.parse(instance.read(file)), requestedAt }));
    for (const { Approve } of [old, recent]) await tap(Approve);
    expect(instance.read("frpc.toml")).not.toContain('"recent"');
    const returned = await connect(instance);
    expect((await returned.call("audit_get", { changeId: recent.changeId, wait: "1m" })).status).toBe("applied");
    await eventually(async () => JSON.stringify(await messages())).toMatch(/Not applied: [^}]*old[^}]*lapsed/);
    expect(instance.read("frpc.toml")).not.toContain('"old"');
  });
}
