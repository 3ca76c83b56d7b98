import type { Assessment } from "../../../changes/kind.js";
import { isLoopback } from "../../../formats/address.js";
import { sameData, valueAt } from "../../../formats/data.js";
import { sensitiveService } from "../../sensitive-ports.js";
import type { Definition } from "../config/file.js";
import {
  bindEndpoint,
  entrancesOf,
  isSecretType,
  type ServerNames,
  targetEndpoint,
  targetOf,
  textAt,
  textsAt,
} from "./facts.js";

/** Changing one of these changes who gets in. */
const LOCKS = [
  "secretKey",
  "httpUser",
  "httpPassword",
  "routeByHTTPUser",
  "plugin.httpUser",
  "plugin.httpPassword",
  "plugin.username",
  "plugin.password",
];

/** Behind one port, another Host header may be another site. */
const HOST_HEADERS = ["hostHeaderRewrite", "plugin.hostHeaderRewrite"];

function callOut({ fields }: Definition): string[] {
  const place = textAt(fields, "plugin", "unixPath") ?? targetEndpoint(fields)?.port;
  const service = place === undefined ? undefined : sensitiveService(place);
  if (service) return [`${typeof place === "number" ? `Port ${place}` : place} is usually ${service}.`];
  const plugin = textAt(fields, "plugin", "type");
  return plugin === "socks5" || plugin === "http_proxy" ? ["It leads to everything that this machine can reach."] : [];
}

function entryPoints(entry: Definition, names: ServerNames): string[] {
  if (entry.section === "visitors")
    return isLoopback(bindEndpoint(entry.fields)?.host ?? "localhost") ? [] : entrancesOf(entry, names);
  if (!isSecretType(entry.fields.type)) return entrancesOf(entry, names);
  return [
    "its own user",
    ...textsAt(entry.fields, "allowUsers").map((user) => (user === "*" ? "any user" : `the user ${user}`)),
  ];
}

function opening(entry: Definition, ways: readonly string[]): string {
  const target = targetOf(entry);
  if (entry.section === "visitors") return `It opens the ${target} to the network, at ${ways.join(", ")}.`;
  if (!isSecretType(entry.fields.type)) return `It makes ${target} public, at ${ways.join(", ")}.`;
  const key = entry.fields.secretKey ? " that have its secretKey" : ", with no secretKey";
  return `It lets visitors from outside reach ${target}: those of ${ways.join(", ")}${key}.`;
}

/** `before` and `after` are the entry when it runs, and undefined when it is absent or disabled. */
export function assessEntry(
  before: Definition | undefined,
  after: Definition | undefined,
  names: ServerNames,
  sshPeer?: string,
): Assessment {
  const risks: string[] = [];
  const sameTarget = before && after && targetOf(before) === targetOf(after);
  // An SSH connection that came in through frpc has a loopback peer.
  if (before && sshPeer && isLoopback(sshPeer) && targetEndpoint(before.fields)?.port === 22) {
    risks.push(`This SSH connection may run through "${before.name}", and would be cut.`);
  }
  if (!after) return { risks };
  const known = sameTarget ? entryPoints(before, names) : [];
  const all = entryPoints(after, names);
  const ways = all.filter((way) => !known.includes(way));
  if (ways.length > 0) return { risks: [...risks, opening(after, ways), ...callOut(after)] };
  const changed = LOCKS.filter((key) => {
    const [was, is] = [before, after].map((entry) => valueAt(entry?.fields, key.split(".")));
    return was && !sameData(was, is);
  });
  const rehosted = HOST_HEADERS.filter(
    (key) => before && textAt(before.fields, ...key.split(".")) !== textAt(after.fields, ...key.split(".")),
  );
  if (rehosted.length > 0)
    risks.push(`It changes ${rehosted.join(", ")}, and so what callers reach at ${targetOf(after)}.`);
  if (changed.length > 0 && all.length > 0)
    risks.push(`It changes who can reach ${targetOf(after)}: ${changed.join(", ")}.`);
  return { risks };
}
