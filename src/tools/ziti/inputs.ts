import { z } from "zod";
import { type Endpoint, normalizeHost } from "../../formats/address.js";
import { duration, parseDuration } from "../../formats/duration.js";

/** The name or id of something that exists, which someone else may have named anything. */
export const known = z.string().min(1).max(1000);

export const newName = known.refine(
  (name) => name === name.trim() && !/[\p{Cc}\p{Cs}]/u.test(name),
  "a name has no control characters, and no space at its ends",
);

/** Policies write an attribute with a `#`; an entity holds it without. */
export const attribute = z
  .string()
  .max(1000)
  .transform((text) => text.replace(/^#/, ""))
  .refine((text) => /^[^#@\s]/.test(text) && !/\p{Cc}/u.test(text), 'expected an attribute, such as "staff"');

export const attributes = z.array(attribute).optional();

export const roles = z
  .array(known.refine((role) => !/^[#@]$/.test(role), 'expected "#attribute" or "@name"'))
  .optional();

export const expiresIn = duration
  .refine((text) => (parseDuration(text) ?? 0) <= 366 * 86_400_000, "a token lasts a year at most")
  .optional();

function toEndpoint(text: string, wildcard: boolean): Endpoint | undefined {
  const [, star = "", name = "", digits] = /^(\*\.)?(?:(\[[^\]]+\]|[^:]+):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  const [host, port] = [normalizeHost(name || (wildcard ? "" : "localhost")), Number(digits)];
  const fits = /^[\w.:-]+$/.test(host) && port >= 1 && port <= 65_535 && (wildcard || !star);
  return fits ? { host: star + host, port } : undefined;
}

function endpoint(wildcard: boolean, example: string): z.ZodType<Endpoint, string> {
  return z.string().transform((text, check) => {
    const found = toEndpoint(text, wildcard);
    if (!found) check.addIssue({ code: "custom", message: `expected host:port, such as "${example}"` });
    return found ?? z.NEVER;
  });
}

export const interceptAddress = endpoint(true, "wiki.ziti:80");
export const targetAddress = endpoint(false, "localhost:8080");
