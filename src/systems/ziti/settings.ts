import { z } from "zod";
import { isLoopback } from "../../formats/address.js";
import { duration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";

/** The origin of a controller's address, which people also copy with an API path or without a scheme. */
export function controllerOrigin(address: string): string | undefined {
  const url = URL.parse(address.includes("://") ? address : `https://${address}`);
  if (!url || url.username || url.password) return undefined;
  return url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url.hostname)) ? url.origin : undefined;
}

const controller = z
  .string()
  .refine((address) => controllerOrigin(address) !== undefined, 'expected an address such as "https://ctrl:1280"')
  .transform((address) => controllerOrigin(address) ?? address);

export const sha256Fingerprint = z
  .string()
  .transform((print) => print.toLowerCase().replace(/^sha256( fingerprint)?[:=]|[\s:]/g, ""))
  .refine((print) => /^[\da-f]{64}$/.test(print), "expected a SHA-256 fingerprint of 64 hex digits");

const text = z.union([z.string().min(1), z.number().transform(String)]);

const renewedFile = z.strictObject({
  file: z.string().min(1),
  restart: z.array(z.string(), "expected a list, such as [systemctl, restart, ziti-edge-tunnel]").min(1).optional(),
});

export type RenewedFile = z.output<typeof renewedFile>;

const renew = z
  .array(
    z.preprocess((entry) => (typeof entry === "string" ? { file: entry } : entry), renewedFile),
    "expected a list of identity files",
  )
  .nullish();
const onlyRenew = z.looseObject({ renew });

const settings = z
  .strictObject({
    controllers: z
      .preprocess((value) => (typeof value === "string" ? [value] : value), z.array(controller))
      .default([]),
    username: text.optional(),
    password: z.string("expected text; quote a password that looks like a number").min(1).optional(),
    /** A Ziti identity file. */
    identity: z.string().optional(),
    /** A token from an external JWT signer. */
    jwt: z.string().optional(),
    login: z.enum(["auto", "oidc", "legacy"]).default("auto"),
    ca: z.string().optional(),
    fingerprint: sha256Fingerprint.optional(),
    /** The file of the controller's JSON event logger. */
    events: z.string().optional(),
    renew,
    timeout: duration.default("15s"),
  })
  .superRefine(({ controllers, username, password, identity, jwt, ca, fingerprint }, check) => {
    const refuse = (message: string): void => check.addIssue({ code: "custom", message });
    if ([password, identity, jwt].filter(Boolean).length !== 1) {
      refuse('Give one credential: "username" with "password", "identity" or "jwt"');
    } else if (Boolean(username) !== Boolean(password)) refuse('"username" and "password" go together');
    if (controllers.length === 0 && !identity) refuse('"controllers" is required');
    if (ca && fingerprint) refuse('Give "ca" or "fingerprint", not both');
  });

export type ZitiSettings = z.output<typeof settings>;

export function zitiSettings(instance: Instance): ZitiSettings {
  return instance.section("ziti", settings);
}

/** The identity files that the keeper renews. A fault elsewhere in the section must not let a certificate lapse. */
export function renewedFiles(instance: Instance): RenewedFile[] {
  if (!instance.setting("ziti", "renew")) return [];
  return (instance.section("ziti", onlyRenew).renew ?? []).map((entry) => ({
    ...entry,
    file: instance.path(entry.file),
  }));
}
