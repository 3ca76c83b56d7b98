// The sentences about a change that waits, for every place where a person decides on it.

import { z } from "zod";
import { durationText } from "../../formats/duration-text.js";
import { oneLine } from "../../notify/text.js";
import type { Actor } from "../context.js";
import { LEASE_KIND, type Proposal } from "../proposal.js";

const leaseEnd = z.object({ expiresAt: z.string() });

export const utcText = (iso: string): string => iso.replace("T", " ").replace(/(:00)?\.\d+Z$/, " UTC");

/** For a change that moves the end of a lease. */
export function newLeaseEnd({ steps }: Pick<Proposal, "steps">): string | undefined {
  return leaseEnd.safeParse(steps.find(({ kind }) => kind === LEASE_KIND)?.after).data?.expiresAt;
}

/** When a change that waits would end, as a short sentence. */
export function leaseText({ ttlMs, endsAt, cutConnection, steps, warnings }: Proposal): string {
  const newEnd = newLeaseEnd({ steps });
  if (newEnd) return `The lease then ends at ${utcText(newEnd)}.`;
  if (endsAt !== undefined) return `It undoes itself at ${utcText(endsAt)}.`;
  if (ttlMs !== undefined)
    return `It undoes itself after ${durationText(ttlMs)}${cutConnection ? " unless kept" : ""}.`;
  if (steps.some(({ irreversible }) => irreversible)) return "It cannot be undone.";
  return warnings.some(({ code }) => code === "lease")
    ? "It has no ttl of its own."
    : "It has no ttl, so it is permanent.";
}

/** The caller's own words are quoted on one line, so that they cannot pass for a risk or for netwright's. */
export function reasonText(reason: string): string {
  return `The reason given: ${JSON.stringify(oneLine(reason))}`;
}

export function describeActor({ user, name, via, sshPeer, client, token }: Actor): string {
  const details = [via, client, token && `token ${token}`, sshPeer && `from ${sshPeer}`];
  return `${name ?? user} (${details.filter(Boolean).join(", ")})`;
}
