import { z } from "zod";
import { duration, parseDuration } from "../formats/duration.js";
import { personName } from "../formats/person-name.js";
import type { Instance } from "../instance/instance.js";
import { isSecretReference } from "../secrets/mask.js";

export const EVENTS = [
  "approval_pending",
  "lease_ended",
  "lease_overdue",
  "finding",
  "drift",
  "system_down",
  "guard_loosened",
  "down",
  "recovered",
] as const;

export function isWebUrl(text: string): boolean {
  return /^https?:$/.test(URL.parse(text)?.protocol ?? "");
}

const address = z
  .string()
  .refine(
    (url) => isSecretReference(url) || isWebUrl(url),
    "expected an http:// or https:// URL, or a reference to one such as file:secrets/ntfy-url",
  );

export const receiver = z
  .strictObject({
    url: address,
    format: z.enum(["json", "ntfy", "slack", "discord"]).default("json"),
    events: z.array(z.enum(EVENTS)).default([...EVENTS]),
    /** The person who reads this topic, and whose name the journal keeps. */
    approver: personName.optional(),
    /** The topic to which the buttons post. */
    replyUrl: address.optional(),
  })
  .refine(({ approver, replyUrl }) => !approver === !replyUrl, "buttons need both approver and replyUrl")
  .refine(({ approver, format }) => !approver || format === "ntfy", "approver and replyUrl need format: ntfy")
  .refine(
    ({ approver, events }) => !approver || events.includes("approval_pending"),
    "an approver's events must include approval_pending",
  );
const receivers = z.array(receiver, 'expected a list, such as [{url: "file:secrets/ntfy-url", format: ntfy}]');

export type Receiver = z.output<typeof receiver>;

export type Approver = Receiver & { approver: string; replyUrl: string };

export const isApprover = (each: Receiver): each is Approver => Boolean(each.approver && each.replyUrl);

const isSet = (instance: Instance, section: string): boolean => (instance.setting(section) ?? null) !== null;

export function receiversOf(instance: Instance): Receiver[] {
  return isSet(instance, "notify") ? instance.section("notify", receivers) : [];
}

/** The receivers that can be stored elsewhere: a URL that is written out is a secret, and is not copied. */
export function referencedReceivers(instance: Instance): Receiver[] {
  return (receivers.safeParse(instance.setting("notify")).data ?? [])
    .filter(({ url }) => isSecretReference(url))
    .map(({ url, format, events }) => ({ url, format, events }));
}

/** How often the keeper reads the map, in milliseconds, if it does. */
export function watchInterval(instance: Instance): number | undefined {
  return isSet(instance, "watch") ? parseDuration(instance.section("watch", duration)) : undefined;
}
