// Risks and warnings are data. Code decides by `code`, `row` and `object`; `text` is only ever shown to someone.
import { z } from "zod";

/** Why a change needs confirming, the worst reason first. */
const RISK_CODES = [
  /** The target is a database, an admin port or the like. */
  "sensitive_target",
  /** The caller or an admin may lose their way in. */
  "lock_out",
  /** A password or another check goes, or lets more people pass. */
  "protection_lost",
  /** Something opens to the internet. */
  "opens_public",
  /** A user, a device or a key may do more than before. */
  "widens_access",
  "irreversible",
  /** A part of the effect could not be worked out. */
  "unknown_effect",
  /** Something opens to a private audience, such as the local network. */
  "opens_private",
  /** Callers of an open entry reach something else. */
  "redirects",
  /** Logs, events or notices go to a new place. */
  "sends_data",
  "prolongs_lease",
  /** Something that works now stops working. */
  "outage",
  /** A setting or a policy of a whole network changes. */
  "network_wide",
  "deletes",
  /** It was stored by a release whose risks had no codes. */
  "unclassified",
] as const;

const WARNING_CODES = [
  /** A remark of a system on one of its objects. A system gives these as plain sentences. */
  "note",
  "unknown_effect",
  /** Another route takes the requests of one that goes. */
  "redirects",
  /** It tells when the change, or a part of it, will be undone. */
  "lease",
  /** An undo leaves something as it is. */
  "not_undone",
  /** No policy lets anyone use the new object yet. */
  "no_policy",
] as const;

const subject = {
  /** The row of the map that it concerns. */
  row: z.object({ entry: z.string(), target: z.string() }).optional(),
  /** The host name that it publishes, where the map has no row for that step, as with a DNS record. */
  host: z.string().optional(),
  /** The object that it concerns. The write path fills this in for what a kind says of a step. */
  object: z.object({ kind: z.string(), ref: z.unknown() }).optional(),
};

/** Version 1 of the stored changes has sentences alone. */
const remark = <Code extends string>(codes: readonly [Code, ...Code[]], fallback: Code) =>
  z.preprocess(
    (stored) => (typeof stored === "string" ? { code: fallback, text: stored } : stored),
    z.object({ code: z.enum(codes), text: z.string(), ...subject }),
  );

export const storedRisk = remark(RISK_CODES, "unclassified");
export const storedWarning = remark(WARNING_CODES, "note");

export type Risk = z.output<typeof storedRisk>;
export type Warning = z.output<typeof storedWarning>;

export function risk(code: Risk["code"], text: string, row?: Risk["row"]): Risk {
  return { code, text, row: row && { entry: row.entry, target: row.target } };
}

export function asWarning(given: string | Warning): Warning {
  return typeof given === "string" ? { code: "note", text: given } : given;
}

/** The sentences that a result, the journal or a person gets, each once. */
export function textsOf(remarks: readonly (string | { text: string })[]): string[] {
  return [...new Set(remarks.map((each) => (typeof each === "string" ? each : each.text)))];
}

/** The risk to show where there is room for only one. */
export function worstRisk(risks: readonly Risk[]): Risk | undefined {
  return risks.toSorted((a, b) => RISK_CODES.indexOf(a.code) - RISK_CODES.indexOf(b.code))[0];
}
