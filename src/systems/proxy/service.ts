import { z } from "zod";
import { type Endpoint, joinHostPort, normalizeHost } from "../../formats/address.js";
import { duration } from "../../formats/duration.js";
import { isSecretReference } from "../../secrets/mask.js";
import { allowFrom } from "./allow-from.js";

/** Endings that can never be a real domain (RFC 2606), so that an agent cannot capture one. */
export const LOCAL_ENDINGS = [".test", ".localhost", ".example", ".invalid"] as const;

export function hasLocalEnding(host: string): boolean {
  return LOCAL_ENDINGS.some((ending) => host.endsWith(ending));
}

const HOST_NAME = /^(\*\.)?([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.)*[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?$/;

export const serviceHost = z
  .string()
  .max(253)
  .transform(normalizeHost)
  .refine(
    (host) => HOST_NAME.test(host),
    'expected a host name such as "api.test" or "*.app.test", with no scheme or port',
  );

/** A prefix, without its final slash: "/api/" and "/api" are one route. */
export const pathPrefix = z
  .string()
  .max(1024)
  .refine(
    (path) => /^\/[^\s?#*\\\p{Cc}]*$/u.test(path) && !/\/\.\.?(\/|$)/.test(path),
    'expected a plain prefix such as "/api", with no query, wildcard or dot segment',
  )
  .transform((path) => path.replace(/\/{2,}/g, "/").replace(/(?<=.)\/$/, ""));

export interface Target extends Endpoint {
  tls: boolean;
}

/** Reads `3000`, `localhost:3000` or `http://localhost:3000`. */
export function parseTarget(target: string | number): Target | undefined {
  const text = String(target)
    .trim()
    .replace(/^:?(?=\d+$)/, "localhost:");
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (!url || !["http:", "https:"].includes(url.protocol) || url.href !== `${url.origin}/` || url.port === "0") {
    return undefined;
  }
  const tls = url.protocol === "https:";
  return { tls, host: normalizeHost(url.hostname), port: Number(url.port || (tls ? 443 : 80)) };
}

const isTarget = (value: string | number): boolean => parseTarget(value) !== undefined;
const NOT_A_TARGET = 'expected a port or an address such as "http://localhost:3000", with no path';

export const targetText = z.string().refine(isTarget, NOT_A_TARGET);
const target = z.union([z.string(), z.number()], NOT_A_TARGET).refine(isTarget, NOT_A_TARGET);

const weightedTargets = z
  .array(z.strictObject({ target, weight: z.int().min(0).max(10_000).optional() }))
  .min(1)
  .max(64);

export const rateLimit = z.strictObject({
  requests: z.int().min(1),
  per: duration.optional(),
  perClient: z.boolean().optional(),
});

/** The header in which the tunnel in front of a route gives the client's address. */
export const clientHeader = z.enum(["x-forwarded-for", "cf-connecting-ip"]);

export const hostHeader = z.string().regex(/^[\w.:[\]-]{1,260}$/, 'expected a host such as "localhost:3000"');

const secretReference = z
  .string()
  .refine(isSecretReference, "expected a reference: ${ENV}, file:PATH or vault:MOUNT/PATH#KEY");

/** Basic authentication at the gateway. */
export const auth = z.strictObject({
  user: z.string().regex(/^[^:\p{Cc}]{1,100}$/u, "expected a name of 1 to 100 characters, with no colon"),
  password: secretReference,
});

export type Auth = z.output<typeof auth>;

/** In a planned route, it stands for the reference of a password that the write will generate. */
export const NEW_PASSWORD = "file:(a new password)";

export const SCHEMES = ["github", "stripe", "slack", "standard-webhooks", "rs256"] as const;

/** What each request must be signed with. Without a scheme it is an HMAC of the body, by default in GitHub's header. */
export const signature = z
  .strictObject({
    scheme: z.enum(SCHEMES).optional(),
    secret: secretReference.optional(),
    /** For `rs256`, in place of the secret: the key in PEM, or a reference to it. */
    publicKey: z.string().max(4000).optional(),
    header: z
      .string()
      .regex(/^[\w-]{1,100}$/, "expected a header name")
      .optional(),
    algorithm: z.enum(["sha256", "sha1", "sha512"]).optional(),
  })
  .superRefine(({ scheme, secret, publicKey, header, algorithm }, context) => {
    if (scheme === "rs256" && (secret === undefined) === (publicKey === undefined)) {
      context.addIssue('the scheme "rs256" needs "publicKey", and no "secret"');
    } else if (scheme !== "rs256" && (secret === undefined || publicKey !== undefined)) {
      context.addIssue('give "secret"; only the scheme "rs256" takes "publicKey"');
    } else if (scheme && (algorithm || (header && scheme !== "rs256"))) {
      context.addIssue(`the scheme "${scheme}" sets its own ${algorithm ? '"algorithm"' : '"header"'}`);
    }
  });

/** The reference of the secret, or the public key. */
export function signingKeyOf({ secret, publicKey }: Signature): string {
  return secret ?? publicKey ?? "";
}

export type Signature = z.output<typeof signature>;

/** What a service sets for all its paths, and a path for itself. */
const forwarding = {
  /** How long the backend may take to start its answer. */
  timeout: duration.optional(),
  /** Sent to the backend in place of the request's Host. */
  hostHeader: hostHeader.optional(),
};

export const route = z
  .strictObject({
    path: pathPrefix.default("/"),
    target: target.optional(),
    /** In place of `target`. The weight is 1 unless given; a target of weight 0 is used only for failover. */
    targets: weightedTargets.optional(),
    stripPrefix: z.boolean().optional(),
    /** `per` is one second unless given. */
    rateLimit: rateLimit.optional(),
    signature: signature.optional(),
    auth: auth.optional(),
    allowFrom: allowFrom.optional(),
    /** Without it, the client is whoever made the connection. */
    clientHeader: clientHeader.optional(),
    /** Keep the last requests and replies in memory, where `guard.allowFeatures` permits. */
    capture: z.boolean().optional(),
    ...forwarding,
  })
  .refine(
    (entry) => (entry.target === undefined) !== (entry.targets === undefined),
    'give either "target" or "targets"',
  );

export const service = z.strictObject({
  host: serviceHost,
  paths: z
    .array(route)
    .min(1)
    .refine((routes) => new Set(routes.map(({ path }) => path)).size === routes.length, "a path is listed twice"),
  ...forwarding,
});

export type Route = z.output<typeof route>;
export type Service = z.output<typeof service>;

export function targetsOf(entry: Route): (Target & { weight: number })[] {
  return (entry.targets ?? [{ target: entry.target ?? "", weight: 1 }]).flatMap(({ target: address, weight = 1 }) => {
    const parsed = parseTarget(address);
    return parsed ? [{ ...parsed, weight }] : [];
  });
}

/** Whether it keeps anyone out. */
export function hasAccessCheck(entry: Partial<Record<"auth" | "signature" | "allowFrom", unknown>>): boolean {
  return Boolean(entry.auth ?? entry.signature ?? entry.allowFrom);
}

/** "localhost:3000, localhost:3001" */
export function destinationOf(entry: Route): string {
  return targetsOf(entry)
    .map(({ host, port }) => joinHostPort(host, port))
    .join(", ");
}
