import { z } from "zod";
import { Failure } from "../../../errors.js";
import { mergePatch } from "../../../formats/data.js";
import { parseDuration } from "../../../formats/duration.js";
import { parseArgument } from "../route-input.js";
import type { Mapping } from "./rule.js";

/** A file has Go durations such as `30s`; the API has whole seconds. */
export type Dialect = "file" | "api";

const DURATIONS = ["connectTimeout", "tlsTimeout", "tcpKeepAlive", "keepAliveTimeout"];
const GO_DURATION = /^[-+]?(0|((\d+(\.\d*)?|\.\d+)(ns|us|µs|ms|s|m|h))+)$/;

function originRequestWith(time: z.ZodType, flag: z.ZodType, text: z.ZodType, access: z.ZodType): z.ZodObject {
  const ipRule = z.strictObject({ prefix: text, ports: z.array(z.int()).nullish(), allow: flag.nullish() });
  const shape: Record<string, z.ZodType> = {
    ...Object.fromEntries(DURATIONS.map((key) => [key, time])),
    noHappyEyeballs: flag,
    keepAliveConnections: z.int(),
    httpHostHeader: text,
    originServerName: text,
    matchSNItoHost: flag,
    caPool: text,
    noTLSVerify: flag,
    disableChunkedEncoding: flag,
    bastionMode: flag,
    proxyAddress: text,
    proxyPort: z.int().min(0),
    proxyType: text,
    ipRules: z.array(ipRule),
    http2Origin: flag,
    access,
  };
  return z.strictObject(Object.fromEntries(Object.entries(shape).map(([key, schema]) => [key, schema.nullish()])));
}

// Go's YAML reader takes any scalar for a string, and the older spellings of true and false for a boolean.
const storedText = z.union([z.string(), z.number(), z.boolean()], "expected text");
const storedFlag = z.union([z.boolean(), z.string().regex(/^(y|n|yes|no|on|off)$/i, "expected true or false")]);
const storedAccess = z.strictObject({
  required: storedFlag.nullish(),
  teamName: storedText.nullish(),
  audTag: z.array(storedText).nullish(),
  environment: storedText.nullish(),
});
const goDuration = z.custom(
  (value) => GO_DURATION.test(String(value)),
  'expected a duration with a unit, such as "30s"',
);

/** What cloudflared reads. */
export const STORED_ORIGIN_REQUEST: Record<Dialect, z.ZodObject> = {
  file: originRequestWith(goDuration, storedFlag, storedText, storedAccess),
  api: originRequestWith(z.int("expected whole seconds"), z.boolean(), z.string(), storedAccess),
};

function secondsOf(value: unknown): number {
  if (typeof value === "number") return value;
  return typeof value === "string" ? (parseDuration(value) ?? Number.NaN) / 1000 : Number.NaN;
}

const line = z.string().regex(/^\P{Cc}{0,500}$/u, "expected one short line");
const givenOriginRequest = originRequestWith(
  z.custom((value) => secondsOf(value) >= 0 && secondsOf(value) < 2 ** 31, 'expected seconds, or a duration: "30s"'),
  z.boolean(),
  line,
  z.strictObject({
    required: z.boolean("say true to check each request's Access token"),
    teamName: z.string().regex(/^[\w-]+$/, "expected the first label of TEAM.cloudflareaccess.com"),
    audTag: z.array(line.min(1)).min(1),
    environment: line.optional(),
  }),
);

function inDialect(key: string, value: unknown, dialect: Dialect): unknown {
  if (!DURATIONS.includes(key)) return value;
  const seconds = secondsOf(value);
  if (dialect === "file") return typeof value === "string" && GO_DURATION.test(value) ? value : `${seconds}s`;
  if (Number.isInteger(seconds)) return seconds;
  throw new Failure("invalid_input", `In "originRequest": "${key}" must be whole seconds for Cloudflare's API.`);
}

/** Applies a merge patch. Only the keys that it touches are checked, so that a rule's own oddities can stay. */
export function patchOriginRequest(current: Mapping, patch: Mapping, dialect: Dialect): Mapping {
  const merged = mergePatch(current, patch);
  const touched = Object.entries(merged).filter(([key]) => Object.hasOwn(patch, key));
  parseArgument("originRequest", givenOriginRequest, Object.fromEntries(touched));
  return { ...merged, ...Object.fromEntries(touched.map(([key, value]) => [key, inDialect(key, value, dialect)])) };
}
