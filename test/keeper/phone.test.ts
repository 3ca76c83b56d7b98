import { expect, test } from "vitest";
import { startFrp } from "../fakes/frp.js";
import { startFakeNtfy } from "../fakes/ntfy.js";
import { newInstance } from "../support/instance.js";
import { eventually, phoneContract, withPhone } from "./phone-contract.js";

phoneContract(startFakeNtfy, startFrp);

test("a change whose risks do not all fit has no Approve button, and the topic is read only while it waits", async () => {
  const { ntfy, instance, agent, questionAbout, messages } = await withPhone(startFakeNtfy, startFrp);
  const changes = Array.from({ length: 30 }, (_, index) => ({
    tool: "frp_proxy_add",
    args: { name: `p${index}`, type: "tcp", localPort: 3000 + index, remotePort: 6000 + index },
  }));
  expect(ntfy.subscribers.size).toBe(0);
  const { changeId } = await agent.error("change_batch", { changes, confirm: true, reason: "語".repeat(500) });
  const { message, ...buttons } = await questionAbout(changeId);
  expect([Object.keys(buttons), message]).toEqual([["Reject"], expect.stringContaining("no Approve button")]);
  await eventually(() => ntfy.subscribers.size).toBe(1);
  await instance.cli("approve", changeId, "--reject", "--as", "Bo Li");
  await eventually(async () => (await messages()).at(-1).message).toMatch(/^Not applied: .*Rejected by Bo Li/);
  await eventually(() => ntfy.subscribers.size).toBe(0);
});

test("a tap that fails spends its token, and the phone gets the cause and new buttons", async () => {
  const { instance, settings, ask, tap, statusOf, messages, questionAbout } = await withPhone(startFakeNtfy, startFrp);
  const asked = await ask("demo");
  instance.configure({ ...settings, watch: "often" });
  await tap(asked.Approve);
  await eventually(messages).toHaveLength(3);
  expect(JSON.stringify(await messages())).toMatch(/still waits.*watch/);
  instance.configure(settings);
  await tap(asked.Approve);
  await tap((await questionAbout(asked.changeId)).Reject);
  expect(await statusOf(asked, "1m")).toBe("rejected");
});

test("a token does nothing once its stored change differs, or its approver has gone", async () => {
  const { instance, settings, ask, tap, statusOf } = await withPhone(startFakeNtfy, startFrp);
  const [edited, witness, orphan] = [await ask("edited", { ttl: "1h" }), await ask("witness"), await ask("orphan")];
  const file = `state/approvals/${edited.changeId}.json`;
  instance.write(file, instance.read(file).replace('"ttlMs":3600000', '"ttlMs":7200000'));
  await tap(edited.Approve);
  await tap(witness.Approve);
  expect([await statusOf(witness, "1m"), await statusOf(edited)]).toEqual(["applied", "pending"]);
  instance.configure({ ...settings, notify: [{ ...settings.notify[0], approver: "bo" }] });
  await tap(orphan.Approve);
  await tap((await ask("later")).Reject);
  await eventually(() => instance.journal().at(-1).error?.message).toBe("Rejected by bo (ntfy).");
  expect(await statusOf(orphan)).toBe("pending");
});

test.each([
  [{ format: "ntfy", approver: "ann" }, "both approver and replyUrl"],
  [{ format: "slack", approver: "ann", replyUrl: "file:r" }, "format: ntfy"],
  [{ format: "ntfy", approver: "ann", replyUrl: "file:r", events: ["drift"] }, "approval_pending"],
])("the receiver %j is refused", async (receiver, cause) => {
  const instance = newInstance({ notify: [{ url: "file:u", ...receiver }] });
  expect((await instance.cli("call", "add_service", '{"host":"a.test","port":1}')).stdout).toContain(cause);
});
