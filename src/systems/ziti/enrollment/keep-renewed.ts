import type { X509Certificate } from "node:crypto";
import type { WriteContext } from "../../../changes/write-context.js";
import { recordRefusal } from "../../../changes/write-path.js";
import { Failure, messageOf, toFailure } from "../../../errors.js";
import { distinct } from "../../../formats/maps.js";
import { runRestart } from "../../../host/restart.js";
import { announce } from "../../../notify/outbox.js";
import { logLine, scrubText } from "../../../secrets/scrub.js";
import { expiryOf, isNearExpiry, renewalTime } from "../api/certificates.js";
import { type RenewedFile, renewedFiles } from "../settings.js";
import { readIdentityFile } from "./identity-file.js";
import { recordHostAction, RENEWAL } from "./journal.js";
import { renew } from "./renew.js";
import { afterFailure, DAY_MS, type LastLook, nextLookAt, readLastLook, writeLastLook } from "./renewal-schedule.js";

// The keeper looks at each file of `ziti.renew` once a day, since an admin may ask for a renewal at any time, and at
// the moment when its certificate becomes due. `renew` does the work, and loses no key wherever it stops. A program
// that has loaded the old certificate can no longer log in, so it is restarted, or else the owner is told to.

/** A certificate must not lapse because the state folder cannot be written. */
const logFailure = (error: unknown): void => logLine(`A Ziti renewal could not be recorded: ${messageOf(error)}`);

function isOwnLogin({ instance }: WriteContext, file: string): boolean {
  const identity = instance.setting("ziti", "identity");
  return typeof identity === "string" && instance.path(identity) === file;
}

async function afterRenewal(context: WriteContext, { file, restart }: RenewedFile, expiresAt: string): Promise<void> {
  const summary = `Renew the certificate of ${file}`;
  await recordHostAction(context, { ...RENEWAL, args: { file }, summary }).catch(logFailure);
  const fault = await runRestart(context.instance, restart, "ziti.renew").then(() => undefined, messageOf);
  if (!fault && (restart || isOwnLogin(context, file))) return;
  const advice = `The Ziti identity ${file} was renewed until ${expiresAt}. Restart what uses it, since the old certificate no longer logs in. ${fault ?? 'With "restart" beside it in ziti.renew, netwright does that.'}`;
  logLine(advice);
  await announce(context.instance, { event: "finding", key: `renewed ${file} ${expiresAt}`, summary: advice });
}

/** Each new cause is journalled, and the owner is told once a day. */
async function reportFailure(
  context: WriteContext,
  file: string,
  certificate: X509Certificate | undefined,
  failure: Failure,
  isNew: boolean,
): Promise<void> {
  const end = certificate ? `, whose certificate ends at ${expiryOf(certificate)},` : "";
  const summary = `The Ziti identity ${file}${end} could not be renewed. netwright keeps trying. ${failure.message}`;
  if (isNew) {
    logLine(summary);
    await recordRefusal(context, RENEWAL.tool, { file }, new Failure(failure.code, summary));
  }
  const day = Math.floor(Date.now() / DAY_MS);
  await announce(context.instance, { event: "finding", key: `renewal ${file} ${day}`, summary });
}

async function lookAt(context: WriteContext, entry: RenewedFile, last: LastLook | undefined): Promise<LastLook> {
  const { file } = entry;
  const present = (await readIdentityFile(file).catch(() => undefined))?.certificate;
  const replacing = last?.replacing ?? (present && expiryOf(present));
  await writeLastLook(context.instance, file, { nextAt: 0, ...last, replacing }).catch(logFailure);
  try {
    const { renewed, expiresAt } = await renew(file);
    // The second is a renewal that a keeper made just before it was killed.
    if (renewed || expiresAt !== replacing) await afterRenewal(context, entry, expiresAt);
    const dueAt = renewalTime((await readIdentityFile(file)).certificate) + 1000;
    // A controller may issue a certificate that is due at once, which must not be renewed without a pause.
    return { nextAt: dueAt > Date.now() ? Math.min(dueAt, Date.now() + DAY_MS) : Date.now() + DAY_MS / 4 };
  } catch (error) {
    const failure = toFailure(error);
    const problem = scrubText(failure.message);
    const { pauseMs, retryAt } = afterFailure.after(last?.pauseMs);
    // A controller that is away matters only once the certificate is due.
    if (present && !isNearExpiry(present) && failure.code === "unavailable")
      return { nextAt: retryAt, pauseMs, replacing };
    await reportFailure(context, file, present, failure, problem !== last?.problem);
    return { nextAt: retryAt, pauseMs, problem, replacing };
  }
}

export async function renewDueIdentities(keeper: WriteContext): Promise<void> {
  const { instance } = keeper;
  const context = { ...keeper, actor: { ...keeper.actor, via: "keeper" } };
  const due: { entry: RenewedFile; last?: LastLook }[] = [];
  for (const entry of distinct(renewedFiles(instance), ({ file }) => file)) {
    const last = await readLastLook(instance, entry.file);
    if (nextLookAt(last) <= Date.now()) due.push({ entry, last });
  }
  // Side by side, so that a controller which hangs, or a record that cannot be written, holds up no other file.
  const outcomes = await Promise.allSettled(
    due.map(async ({ entry, last }) => writeLastLook(instance, entry.file, await lookAt(context, entry, last))),
  );
  const failed = outcomes.find((outcome) => outcome.status === "rejected");
  if (failed) throw toFailure(failed.reason);
}
