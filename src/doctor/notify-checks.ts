import type { Instance } from "../instance/instance.js";
import { backlogOf, failingReceivers, receiverId } from "../notify/backlog.js";
import { resolveUrl } from "../notify/endpoint.js";
import { checkReadable } from "../notify/reply-topic.js";
import { send } from "../notify/send.js";
import { type Receiver, receiversOf, watchInterval, isApprover } from "../notify/settings.js";
import { attempt } from "../systems/check.js";
import type { Check } from "../systems/system.js";

function forEachReceiver(
  instance: Instance,
  check: (receiver: Receiver, name: string) => Promise<Check>,
): Promise<Check[][]> {
  return Promise.all(
    receiversOf(instance).map((receiver, index) => {
      const name = `notify[${index}]`;
      return attempt(name, `Check the URL of ${name}, and that the receiver is up.`, async () => [
        await check(receiver, name),
      ]);
    }),
  );
}

/** Whether each receiver has a URL and takes what it is sent. Nothing is sent. */
export async function notifyChecks(instance: Instance): Promise<Check[]> {
  const interval = watchInterval(instance);
  if (receiversOf(instance).length === 0) {
    if (interval === undefined) return [];
    const detail = '"watch" is set, but no one is told what it finds.';
    return [{ name: "watch", status: "warn", detail, fix: 'Add a receiver under "notify" in netwright.yaml.' }];
  }
  const { queues } = await backlogOf(instance);
  const checks = await forEachReceiver(instance, async (receiver, name) => {
    const { origin } = await resolveUrl(instance, receiver.url);
    const waiting = queues.find((queue) => queue.receiver === receiver)?.notices.length ?? 0;
    const failing = waiting > 0 ? await failingReceivers.read(instance, receiverId(receiver)) : undefined;
    if (isApprover(receiver)) await resolveUrl(instance, receiver.replyUrl);
    const buttons = receiver.approver ? ` Whoever can read that topic can approve as ${receiver.approver}.` : "";
    if (!failing) return { name, status: "ok", detail: `Sends ${receiver.format} to ${origin}.${buttons}` };
    const detail = `${failing.problem} Notifications that wait for it: ${waiting}.`;
    return { name, status: "fail", detail, fix: 'Correct its URL or start it, then try "netwright doctor --notify".' };
  });
  return checks.flat();
}

/** Sends each receiver a test, whatever its `events`. */
export async function sendTests(instance: Instance): Promise<Check[]> {
  const checks = await forEachReceiver(instance, async (receiver, name) => {
    await send(instance, receiver, { event: "test", summary: "This is a test from netwright doctor." });
    if (isApprover(receiver)) await checkReadable(await resolveUrl(instance, receiver.replyUrl));
    const replies = receiver.replyUrl ? " Its reply topic can be read." : "";
    return { name: `${name} test`, status: "ok", detail: `The receiver took the test.${replies}` };
  });
  if (checks.length > 0) return checks.flat();
  const fix = 'Add one under "notify" in netwright.yaml.';
  return [{ name: "notify", status: "fail", detail: "There is no receiver to send a test to.", fix }];
}
