import ipaddr from "ipaddr.js";
import { Failure } from "../../errors.js";
import { isLoopback } from "../../formats/address.js";
import { parseDuration } from "../../formats/duration.js";
import { sshConnectionStart } from "../../host/ssh-connection.js";
import type { Context } from "../context.js";
import { guardOf } from "../guard/guard.js";
import type { Assessment } from "../kind.js";
import type { Effect } from "../plan/effect.js";
import type { PlannedRow } from "../plan/exposure-diff.js";
import type { Proposal } from "../proposal.js";
import { risk } from "../risk.js";
import type { Lease } from "./store.js";

// Revert unless confirmed, as network devices do it: a change that may lock its own author out undoes itself, unless
// someone shows that they can still get in.

/**
 * Whether a row may be the way to the port that the caller came in on. A tunnel's connector makes the last connection
 * itself, so its callers seem to come from this machine, or from a container's private address.
 */
export function carriesCaller({ connection }: Context, { endpoint }: PlannedRow): boolean {
  if (!connection || endpoint?.port !== connection.localPort) return false;
  const { peer, localAddress } = connection;
  const relayed = isLoopback(peer) || peer === localAddress;
  if (isLoopback(endpoint.host)) return relayed;
  const inContainer = ipaddr.isValid(peer) && ipaddr.process(peer).range() === "private";
  return (relayed || inContainer) && (endpoint.host === localAddress || !ipaddr.isValid(endpoint.host));
}

/** Whether the map may lose such a row. */
export function cutByExposure(context: Context, { exposure: diff, endangered = [] }: Effect): string | undefined {
  if (!context.connection || !diff) return undefined;
  const lost = [
    ...diff.closed.filter(({ stillServed }) => !stillServed),
    ...diff.changed.map(({ before }) => before),
    ...endangered,
  ].find((row) => carriesCaller(context, row));
  const protocol = context.connection.id.startsWith("ssh ") ? "SSH" : "HTTP";
  return lost && `This ${protocol} connection may run through ${lost.entry}, and may be cut, with no way back in.`;
}

type Terms = Pick<Proposal, "ttlMs" | "endsAt" | "cutConnection">;

/** The lease that a change gets, and what to tell of it, given that it may cut the caller's connection. */
export function guardAgainstLockOut(
  { instance, connection }: Context,
  { ttlMs, endsAt }: Terms,
  { cutsCaller, irreversible }: Pick<Assessment, "cutsCaller" | "irreversible">,
): Terms & Assessment {
  if (!cutsCaller || !connection) return { ttlMs, endsAt };
  const risks = [risk("lock_out", cutsCaller)];
  const { revertUnlessKept } = guardOf(instance);
  const revertMs = parseDuration(revertUnlessKept ?? "");
  if (revertMs === undefined) return { ttlMs, endsAt, risks };
  if (irreversible) {
    return { risks: [...risks, risk("irreversible", "guard.revertUnlessKept cannot take it back if it does.")] };
  }
  const sooner = ttlMs !== undefined && ttlMs <= revertMs;
  const when = sooner ? "when its ttl ends" : `after ${revertUnlessKept}`;
  return {
    ...(sooner ? { ttlMs, endsAt } : { ttlMs: revertMs }),
    cutConnection: connection.id,
    risks,
    warnings: [
      `Under guard.revertUnlessKept it undoes itself ${when}. To keep it, connect again and call lease_update over the new connection, or have a person run "netwright lease keep".`,
    ],
  };
}

/** An old connection may survive a change that locks out every new one, so it proves nothing. */
export async function requireNewConnection({ connection, connectedAt = 0 }: Context, lease: Lease): Promise<void> {
  if (lease.cutConnection === undefined) return;
  // SSH can start a new command over an old connection.
  const openedAt = Math.min(
    connectedAt,
    (connection?.id.startsWith("ssh ") ? await sshConnectionStart() : undefined) ?? Infinity,
  );
  if (connection?.id !== lease.cutConnection && openedAt > Date.parse(lease.madeAt)) return;
  throw new Failure(
    "denied",
    `Change ${lease.changeId} may have locked out new connections, and this one was opened before it (guard.revertUnlessKept).`,
    `Connect again and repeat the call, or have a person run "netwright lease keep ${lease.changeId}".`,
  );
}
