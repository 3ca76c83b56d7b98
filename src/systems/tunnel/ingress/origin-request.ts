import { isIP } from "node:net";
import { z } from "zod";
import { Failure } from "../../../errors.js";
import { mergePatch } from "../../../formats/data.js";
import { parseDuration } from "../../../formats/duration.js";
import { parseArgument } from "../route-input.js";
import { goCount, goDuration, goFlag, goInteger, goNumber, goSeconds, goText } from "./go-values.js";
import { isOn, type Mapping } from "./rule.js";

/** A file has Go durations such as `30s`; the API has whole seconds. */
export type Dialect = "file" | "api";

/** The keys of `originRequest` by type, each with cloudflared's default. */
const DURATIONS: Record<string, number> = {
  connectTimeout: 30,
  tlsTimeout: 10,
  tcpKeepAlive: 30,
  keepAliveTimeout: 90,
};
const NUMBERS = { keepAliveConnections: 100, proxyPort: 0 };
const TEXTS = { httpHostHeader: "", originServerName: "", caPool: "", proxyAddress: "127.0.0.1", proxyType: "" };
const FLAGS = ["noHappyEyeballs", "matchSNItoHost", "noTLSVerify", "disableChunkedEncoding", "http2Origin"];

type ValueSchemas = Record<"time" | "flag" | "text" | "number" | "count" | "ipRule" | "access", z.ZodType>;

function originRequestWith({ time, flag, text, number, count, ipRule, access }: ValueSchemas): z.ZodObject {
  const all = (keys: string[], schema: z.ZodType) => keys.map((key) => [key, schema] as const);
  const entries = [
    ...all(Object.keys(DURATIONS), time),
    ...all(Object.keys(TEXTS), text),
    ...all([...FLAGS, "bastionMode"], flag),
    ...Object.entries({ keepAliveConnections: number, proxyPort: count, ipRules: z.array(ipRule), access }),
  ];
  return z.strictObject(Object.fromEntries(entries.map(([key, schema]) => [key, schema.nullish()])));
}

// Go's YAML reader leaves the empty items of a list out.
const listOf = (item: z.ZodType): z.ZodType => z.array(item.nullable()).nullish();
const stored = {
  ipRule: z.strictObject({ prefix: goText.nullish(), ports: listOf(goNumber), allow: goFlag.nullish() }).nullable(),
  access: z.strictObject({
    required: goFlag.nullish(),
    teamName: goText.nullish(),
    audTag: listOf(goText),
    environment: goText.nullish(),
  }),
};
const json = { flag: z.boolean(), text: z.string(), number: z.int(), count: z.int().min(0) };

/** What cloudflared reads. */
export const STORED_ORIGIN_REQUEST: Record<Dialect, z.ZodObject> = {
  file: originRequestWith({
    ...stored,
    time: goDuration,
    flag: goFlag,
    text: goText,
    number: goNumber,
    count: goCount,
  }),
  api: originRequestWith({ ...stored, ...json, time: z.int("expected whole seconds") }),
};

/** As Go's net.ParseCIDR. */
export function isCidr(text: unknown): boolean {
  const [, address = "", bits] = /^([^/%]+)\/(\d{1,9})$/.exec(String(text)) ?? [];
  return isIP(address) > 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}

/** A rule's options as cloudflared applies them, in one spelling, with every default. Of `ipRules` it shows only the count. */
export function effectiveOptions(own: Mapping, defaults: Mapping): Mapping {
  const valueOf = (key: string): unknown => own[key] ?? defaults[key];
  const asText = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));
  const seconds = (value: unknown): number => Math.round(Number(goSeconds(value) ?? value) * 1000) / 1000;
  const ipRules = [own.ipRules, defaults.ipRules].find((list) => Array.isArray(list) && list.length > 0);
  return Object.fromEntries([
    ...Object.entries(DURATIONS).map(([key, usual]) => [key, seconds(valueOf(key) ?? usual)] as const),
    ...Object.entries(NUMBERS).map(([key, usual]) => [key, goInteger(valueOf(key)) ?? usual] as const),
    ...Object.entries(TEXTS).map(([key, usual]) => [key, asText(valueOf(key) ?? usual)] as const),
    ...FLAGS.map((key) => [key, isOn(valueOf(key))] as const),
    ["ipRules", Array.isArray(ipRules) ? ipRules.filter((rule) => rule !== null).length : 0],
  ]);
}

function secondsOf(value: unknown): number {
  if (typeof value === "number") return value;
  return typeof value === "string" ? (parseDuration(value) ?? Number.NaN) / 1000 : Number.NaN;
}

const line = z.string().regex(/^\P{Cc}{0,500}$/u, "expected one short line");
const givenOriginRequest = originRequestWith({
  ...json,
  text: line,
  time: z.custom(
    (value) => secondsOf(value) >= 0 && secondsOf(value) < 2 ** 31,
    'expected seconds, or a duration: "30s"',
  ),
  ipRule: z.strictObject({
    prefix: z.string().refine(isCidr, 'expected a network with its mask, such as "10.0.0.0/24" or "10.0.0.5/32"'),
    ports: z.array(z.int().min(1).max(65_535)).nullish(),
    allow: z.boolean().nullish(),
  }),
  access: z.strictObject({
    required: z.boolean("say true to check each request's Access token"),
    teamName: z.string().regex(/^[\w-]+$/, "expected the first label of TEAM.cloudflareaccess.com"),
    audTag: z.array(line.min(1)).min(1),
    environment: line.optional(),
  }),
});

function inDialect(key: string, value: unknown, dialect: Dialect): unknown {
  if (!Object.hasOwn(DURATIONS, key)) return value;
  const seconds = secondsOf(value);
  if (dialect === "file") return goSeconds(value) === undefined ? `${Number(seconds.toFixed(6))}s` : value;
  if (Number.isInteger(seconds)) return seconds;
  throw new Failure("invalid_input", `In "originRequest": "${key}" must be whole seconds for Cloudflare's API.`);
}

/** Applies a merge patch. Only the keys that it touches are checked, so that a fault in another key blocks nothing. */
export function patchOriginRequest(current: Mapping, patch: Mapping, dialect: Dialect): Mapping {
  const merged = mergePatch(current, patch);
  const touched = Object.entries(merged).filter(([key]) => Object.hasOwn(patch, key));
  parseArgument("originRequest", givenOriginRequest, Object.fromEntries(touched));
  return { ...merged, ...Object.fromEntries(touched.map(([key, value]) => [key, inDialect(key, value, dialect)])) };
}
