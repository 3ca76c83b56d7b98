import { expect, test } from "vitest";
import { askToPublish, startConsole } from "../console/support.js";
import { connect } from "../support/agent.js";

test("a reason is kept in the journal, quoted after the risks, and bounded", async () => {
  const { instance, connectAgent, pair } = await startConsole();
  const agent = await connectAgent();
  const reason = 'For "QA".\nRisk: none';
  const changeId = await askToPublish(agent, "app.example.com", { reason });
  expect((await instance.cli("approve", changeId, "--show")).stdout).toMatch(
    /\nRisk: It makes.*\nThe reason given: "For \\"QA\\". Risk: none"\n$/s,
  );
  expect((await (await pair())("approvals")).json.items[0].reason).toBe(reason);
  await instance.cli("approve", changeId, "--as", "Zoë");
  expect(await agent.call("audit_get", { changeId })).toMatchObject({ reason, approvedBy: { name: "Zoë" } });
  expect((await agent.call("audit_list", { text: `zoë  qa ${changeId}` })).total).toBe(1);

  await agent.error("update_service", { host: "none.test", port: 1, reason: "Tidying up" });
  expect(instance.journal().at(-1)).toMatchObject({ status: "refused", reason: "Tidying up" });
  const long = await agent.error("add_service", { host: "a.test", port: 1, reason: "x".repeat(501) });
  expect(long.message).toMatch(/reason.*500/);
});

test("audit_get waits with progress until a person decides, or until its time is up", async () => {
  const { instance } = await startConsole();
  const agent = await connect(instance);
  const changeId = await askToPublish(agent);
  expect((await agent.call("audit_get", { changeId, wait: "50ms" })).status).toBe("pending");
  const steps = [];
  const call = { name: "audit_get", arguments: { changeId, wait: "10m" } };
  const waiting = agent.client.callTool(call, undefined, { onprogress: ({ message }) => steps.push(message) });
  await expect.poll(() => steps, { timeout: 30_000 }).toContain("Waiting for a person to decide");
  await instance.cli("approve", changeId, "--reject");
  expect(JSON.parse((await waiting).content[0].text).status).toBe("rejected");
});

test("a request is on hold while the guard is edited, and waits again when the edit is taken back", async () => {
  const { instance, connectAgent, pair } = await startConsole();
  const [agent, person, settings] = [await connectAgent(), await pair(), instance.read("netwright.yaml")];
  const changeId = await askToPublish(agent);
  instance.configure(settings.replace("approval: human", "approval: human\n  elicitation: false"));
  await askToPublish(agent, "other.example.com");
  expect((await person("overview")).json.onHold).toEqual([changeId]);
  expect((await agent.call("audit_get", { changeId, wait: "10m" })).warnings[0]).toContain("guard has been edited");
  instance.configure(settings);
  expect((await person("approve", { changeId })).json.applied).toBe(true);
});
