import { Failure } from "../../../errors.js";
import { describePath, isRecord, valueAt } from "../../../formats/data.js";
import { parsePrefix } from "../policy/addresses.js";
import { type Entry, listAt, spelling } from "./entries.js";

const LISTS = ["acls", "grants", "ssh", "tests", "sshTests", "nodeAttrs"] as const;
/** Each maps a name to a list of strings. */
const NAMED_LISTS = ["groups", "tagOwners", "ipsets", "postures"] as const;

export const EDITABLE_SECTIONS = [...LISTS, ...NAMED_LISTS, "hosts", "autoApprovers"] as const;

export interface PolicyEdit {
  op: "add" | "remove";
  section: (typeof EDITABLE_SECTIONS)[number];
  name?: string;
  value?: unknown;
  index?: number;
}

const PREFIXES: Record<string, string> = {
  groups: "group:",
  tagOwners: "tag:",
  ipsets: "ipset:",
  postures: "posture:",
};

function wrong({ op, section }: PolicyEdit, need: string): Failure {
  return new Failure("invalid_input", `To ${op} an entry of "${section}", ${need}.`);
}

function ruleEntries(edit: PolicyEdit, data: unknown): Entry[] {
  const { op, section, name, value, index } = edit;
  const path = [section];
  const list = listAt(data, spelling(data, path));
  if (name !== undefined) throw wrong(edit, 'leave out "name"');
  if (op === "remove" && value === undefined && index !== undefined) {
    if (index < list.length) return [{ path, item: list[index] }];
    throw new Failure(
      "not_found",
      `There is no ${describePath([section, index])}; the list has ${list.length} entries.`,
    );
  }
  if (!isRecord(value))
    throw wrong(edit, `give the whole entry as an object in "value"${op === "add" ? "" : ', or its "index"'}`);
  if (op === "remove") return [{ path, item: value }];
  return [{ path, item: value, value, copies: index === undefined ? undefined : [{ index }] }];
}

function hostEntries(edit: PolicyEdit, name: string, data: unknown): Entry[] {
  const path = ["hosts", name];
  if (edit.op === "remove") return [{ path }];
  if (typeof edit.value !== "string") throw wrong(edit, 'give its address or CIDR in "value"');
  const existing = valueAt(data, spelling(data, path));
  if (existing === undefined || existing === edit.value) return [{ path, value: edit.value }];
  const hint = "To change it, remove and add it in one call.";
  throw new Failure("conflict", `The host "${name}" is already ${JSON.stringify(existing)}.`, hint);
}

function approverPath(edit: PolicyEdit, name: string): string[] {
  if (/^exitNode$/i.test(name)) return ["autoApprovers", "exitNode"];
  if (/^(svc|tag):/.test(name)) return ["autoApprovers", "services", name];
  if (name.includes("/") && parsePrefix(name)) return ["autoApprovers", "routes", name];
  throw wrong(edit, 'give a route such as "10.0.0.0/24", "exitNode" or a Service such as "svc:web" in "name"');
}

function memberEntries(edit: PolicyEdit, name: string, data: unknown): Entry[] {
  const { op, section, value = [] } = edit;
  const path =
    section === "autoApprovers"
      ? approverPath(edit, name)
      : [section, name.includes(":") ? name : PREFIXES[section] + name];
  const members: unknown[] = [value].flat();
  if (members.some((member) => typeof member !== "string"))
    throw wrong(edit, 'give a string or a list of strings in "value"');
  if (members.length > 0) return members.map((item) => ({ path, item, value: op === "add" ? item : undefined }));
  if (op === "add") return [{ path, value: valueAt(data, spelling(data, path)) ?? [] }];
  return edit.value === undefined ? [{ path }] : [];
}

/** What each place is to hold. Indexes count in the policy as it is before the first edit. */
export function entriesOf(edits: readonly PolicyEdit[], data: unknown): Entry[] {
  return edits.flatMap((edit, turn) => {
    const { section, name } = edit;
    if (LISTS.some((list) => list === section)) return ruleEntries(edit, data);
    if (!name) throw wrong(edit, 'give its "name"');
    const removed = edits
      .slice(0, turn)
      .some(
        (earlier) =>
          earlier.op === "remove" &&
          earlier.section === section &&
          earlier.name === name &&
          (section === "hosts" || earlier.value === undefined),
      );
    const known = removed ? {} : data;
    return section === "hosts" ? hostEntries(edit, name, known) : memberEntries(edit, name, known);
  });
}

/** "group:eng → tag:db (tcp:5432)" for a rule, and the members of a list. */
function describeValue(value: unknown, index?: number): string {
  const words = (...keys: string[]): string => {
    const found = Object.entries(isRecord(value) ? value : {}).filter(([key]) => keys.includes(key.toLowerCase()));
    return abridged(found.flatMap(([, own]) => own));
  };
  if (value === undefined) return `entry ${index}`;
  if (!isRecord(value)) return abridged([value].flat());
  const [from, to, how] = [words("src", "target"), words("dst", "accept", "attr"), words("ip", "proto", "users")];
  return from && to ? `${from} → ${to}${how && ` (${how})`}` : "an entry";
}

function abridged(values: readonly unknown[]): string {
  const words = values.filter((value) => typeof value === "string");
  return words.slice(0, 3).join(" ") + (words.length > 3 ? ` and ${words.length - 3} more` : "");
}

export function describeEdits(edits: readonly PolicyEdit[]): string {
  const parts = edits.map(({ op, section, name, value, index }) => {
    const place = section === "autoApprovers" ? `the auto approvers of ${name}` : (name ?? section);
    if (name && value === undefined) return `${op} ${place}`;
    if (name && section === "hosts") return `${op} ${place} (${describeValue(value)})`;
    return `${op} ${describeValue(value, index)} ${op === "add" ? "to" : "from"} ${place}`;
  });
  return `Edit the policy: ${parts.slice(0, 5).join(", ")}${parts.length > 5 ? `, and ${parts.length - 5} more` : ""}`;
}
