import type { z } from "zod";
import { normalizeHost } from "../../../formats/address.js";
import type { DataPath } from "../../../formats/data.js";
import { type Fault, problemsOf } from "../../../formats/validation.js";
import { textAt } from "../entries/facts.js";
import type { Fields } from "../entries/keys.js";
import type { Filled } from "./template/values.js";

export interface FrpFault extends Fault {
  /**
   * When frp refuses the whole file for it: as it reads the file, or as it checks the main file's settings and the
   * entries that are to run. For any other error frp takes the file, and what it describes cannot work.
   */
  refusedOn?: "reading" | "checking";
}

type FaultClass = "reading" | "checking" | Fault["level"];

/** `path` is a list of keys, or keys joined by dots. */
export function fault(faultClass: FaultClass, path: DataPath | string, message: string): FrpFault {
  const keys = typeof path === "string" ? path.split(".").filter(Boolean) : path;
  return faultClass === "error" || faultClass === "warning"
    ? { level: faultClass, path: keys, message }
    : { level: "error", refusedOn: faultClass, path: keys, message };
}

const dotted = (path: DataPath): string => path.join(".").toLowerCase();

/** frp checks the range of these ports only when it uses them. */
const UNCHECKED_PORTS = /^(?:remoteport|serverport|allowports\..*)$/;

function classOf(path: DataPath, code: string | undefined, { plugin, serverName }: Fields): FaultClass {
  const key = dotted(path);
  if (code === "port_range") {
    if (key === "localport" && plugin) return "warning";
    return UNCHECKED_PORTS.test(key) || serverName ? "error" : "checking";
  }
  // The type chooses the keys, so frp needs it to read the rest.
  return code === "invalid_value" && key !== "type" && key !== "plugin.type" ? "checking" : "reading";
}

/** What is wrong with the keys and their types. `explain` may give a better reason for a key that is unknown. */
export function keyFaults(
  schema: z.ZodType,
  { fields, unset }: Filled,
  explain: (path: DataPath) => string | undefined,
): FrpFault[] {
  const { error } = schema.safeParse(fields);
  const unknown = new Set(unset.map(dotted));
  return (error ? problemsOf(schema, fields, error, "key") : [])
    .filter(({ path }) => !unknown.has(dotted(path)))
    .map(({ path, message, code }) =>
      fault(classOf(path, code, fields), path, (code === "unknown_key" && explain(path)) || message),
    );
}

/** frp puts the port after an address itself. `keys` maps the key of each address to that of its port. */
export function addressFaults(fields: Fields, keys: Record<string, string>): FrpFault[] {
  return Object.entries(keys).flatMap(([key, portKey]) => {
    const address = textAt(fields, ...key.split("."));
    // An IPv6 address may end in the name of its interface.
    if (!address || address.includes("{{") || /^[\da-f:]+%\w+$/i.test(address)) return [];
    if (normalizeHost(address) && !/[\s[]/.test(address)) return [];
    return fault(
      "error",
      key,
      `"${key}" cannot work: it takes a host name or address alone, without scheme, brackets or port. The port goes in "${portKey}".`,
    );
  });
}
