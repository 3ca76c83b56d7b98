import { z } from "zod";
import type { Context } from "../../../../../changes/context.js";
import { type Liveness, notLive } from "../../../../../changes/kind.js";
import { attempt, Failure } from "../../../../../errors.js";
import { digestOf } from "../../../../../formats/digest.js";
import { parseDuration } from "../../../../../formats/duration.js";
import { apiPath } from "../../../../../http/api-path.js";
import { mayHaveArrived } from "../../../../../http/client.js";
import type { Instance } from "../../../../../instance/instance.js";
import { recordStore } from "../../../../../instance/record-store.js";
import { accountOf } from "../account.js";
import { membersOf } from "./admission.js";
import { type Application, listApplications, type Policy } from "./api.js";

// Access checks a policy only at login. Whoever is taken off it keeps a token, for 24 hours by default, unless the
// application's tokens are revoked. That is a second request, under a permission of its own, so it can fail alone:
//
// 1. Before a write that lets fewer people in, the sessions to end are put on record.
// 2. After it, they are revoked and the record is removed.
// 3. While a record is left and those sessions can still last, the change is not live. Each check tries again.

/** `domain` is a host name with an optional path: "app.example.com/admin". */
export const accessRef = z.object({ tunnel: z.string(), domain: z.string() });

export type AccessRef = z.output<typeof accessRef>;

const unrevoked = recordStore(
  "tunnel-access-sessions",
  z.object({ applications: z.array(z.string()), until: z.number() }),
);

const recordName = ({ tunnel, domain }: AccessRef): string => digestOf(`${tunnel} ${domain}`, 32);

/** The longest session that Cloudflare offers. */
const MONTH_MS = 730 * 3_600_000;

function longestSession({ session_duration: usual, policies }: Application): number {
  const durations = [usual ?? "24h", ...(policies ?? []).flatMap(({ session_duration: own }) => own ?? [])];
  return Math.max(...durations.map((text) => parseDuration(text) ?? MONTH_MS));
}

export function shutsSomeoneOut(before: readonly Policy[] | null | undefined, after: typeof before): boolean {
  const staying = new Set(membersOf(after));
  return membersOf(before).some((member) => !staying.has(member));
}

/** Revokes the sessions that are on record, and says whether any may still last. */
export async function endSessions(instance: Instance, ref: AccessRef): Promise<Liveness> {
  const left = await unrevoked.read(instance, recordName(ref));
  if (!left) return { live: true };
  const { api } = await accountOf(instance, ref.tunnel);
  for (const id of left.until > Date.now() ? left.applications : []) {
    const path = api.account + apiPath`/access/apps/${id}/revoke_tokens`;
    const reply = await attempt(() => api.call(z.unknown().optional(), { method: "POST", path, repeatable: true }));
    // A deleted application's tokens are of no use.
    if (!(reply instanceof Failure) || reply.code === "not_found") continue;
    return notLive(
      `Whoever was taken off ${ref.domain} can stay logged in until ${new Date(left.until).toISOString()}, because the sessions could not be ended. Give the token "Access: Apps and Policies: Revoke", or choose "Revoke existing tokens" for the application at Cloudflare. ${reply.message}`,
    );
  }
  await unrevoked.remove(instance, recordName(ref));
  return { live: true };
}

/** Runs a write that lets fewer people into the applications that `isAffected` picks, and ends their sessions. */
export async function writeAndEndSessions(
  { instance }: Context,
  ref: AccessRef,
  isAffected: (application: Application) => boolean,
  write: () => Promise<void>,
): Promise<void> {
  const name = recordName(ref);
  const affected = (await listApplications(await accountOf(instance, ref.tunnel))).filter(isAffected);
  const earlier = await unrevoked.read(instance, name);
  await unrevoked.write(instance, name, {
    applications: [...new Set([...(earlier?.applications ?? []), ...affected.flatMap(({ id }) => id ?? [])])],
    until: Math.max(earlier?.until ?? 0, ...affected.map((each) => Date.now() + longestSession(each))),
  });
  const failure = await attempt(write);
  if (failure instanceof Failure) {
    if (!earlier && !mayHaveArrived(failure)) await unrevoked.remove(instance, name);
    throw failure;
  }
  await endSessions(instance, ref);
}
