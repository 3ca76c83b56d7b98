import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { type Assessment, type ApiKind, defineKind, type Kind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { listOf } from "../../../formats/go-list.js";
import { anyObject, Api, requiredList, tailnetPath } from "../api/api.js";
import { emptyRef, type EmptyRef, settingKind } from "./shapes.js";

const strings = requiredList(z.string());

interface DnsSetting<State> {
  /** Below `/dns/`. */
  path: string;
  label: string;
  state: z.ZodType<State>;
  assess?(before: State, after: State): Assessment;
}

function placeOf(
  path: string,
  label: string,
): Pick<ApiKind<EmptyRef, unknown>, "name" | "ref" | "label"> & { overlap: { places(): string[][] } } {
  return {
    name: `tailscale.dns-${path}`,
    ref: emptyRef,
    overlap: { places: () => [path === "configuration" ? ["dns"] : ["dns", path]] },
    label: () => label,
  };
}

function dnsKind<State>(setting: DnsSetting<State>): Kind<EmptyRef, State> {
  const { path, label, state } = setting;
  return settingKind({
    ...placeOf(path, label),
    state,
    read: (_ref, context) => new Api(context).get(state, tailnetPath`/dns/${path}`),
    put: (_ref, value, context) => new Api(context).send("POST", tailnetPath`/dns/${path}`, value),
    assess: ({ before, after }) => setting.assess?.(before, after) ?? {},
  });
}

// A resolver can be marked for use with an exit node. Only the whole configuration has that mark: the older endpoints
// take bare addresses, and drop it. So the marks are read from there, and a list that has one is written there.

const resolver = z.union([z.string(), z.object({ address: z.string(), useWithExitNode: z.literal(true) })]);

type Resolver = z.output<typeof resolver>;

const configured = listOf(z.looseObject({ address: z.string(), useWithExitNode: z.boolean().nullish() }));
const configuration = z.looseObject({ nameservers: configured, splitDNS: z.record(z.string(), configured).nullish() });

type Configuration = z.output<typeof configuration>;

const addressOf = (each: Resolver): string => (typeof each === "string" ? each : each.address);
const isMarked = (each: Resolver): boolean => typeof each !== "string";
const asConfigured = (each: Resolver): Configuration["nameservers"][number] =>
  typeof each === "string" ? { address: each } : each;

function withMarks(list: readonly Resolver[], known: Configuration["nameservers"] = []): Resolver[] {
  const marked = new Set(known.filter(({ useWithExitNode }) => useWithExitNode).map(({ address }) => address));
  return list.map((each) =>
    typeof each === "string" && marked.has(each) ? { address: each, useWithExitNode: true } : each,
  );
}

function readConfiguration(context: Context): Promise<Configuration> {
  return new Api(context).get(configuration, tailnetPath`/dns/configuration`);
}

function writeConfiguration(context: Context, whole: Configuration): Promise<void> {
  return new Api(context).send("POST", tailnetPath`/dns/configuration`, withoutNulls(whole));
}

/** The API takes no null, though it sends one for what is empty. */
function withoutNulls(given: Record<string, unknown>): Record<string, unknown> {
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null));
}

function mapValues<A, B>(record: Record<string, A>, convert: (value: A, key: string) => B): Record<string, B> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, convert(value, key)]));
}

export function readNameservers(context: Context): Promise<{ dns: string[] }> {
  return new Api(context).get(z.object({ dns: strings }), tailnetPath`/dns/nameservers`);
}

export const nameserversKind = settingKind<EmptyRef, { dns: Resolver[] }>({
  ...placeOf("nameservers", "the nameservers"),
  state: z.object({ dns: z.array(resolver) }),
  view: ({ dns }) => ({ dns: dns.map(addressOf) }),
  async read(_ref, context) {
    const [{ dns }, { nameservers }] = await Promise.all([readNameservers(context), readConfiguration(context)]);
    return { dns: withMarks(dns, nameservers) };
  },
  async put(_ref, state, context) {
    const whole = await readConfiguration(context);
    const dns = withMarks(state.dns, whole.nameservers);
    if (dns.some(isMarked)) return writeConfiguration(context, { ...whole, nameservers: dns.map(asConfigured) });
    return new Api(context).send("POST", tailnetPath`/dns/nameservers`, { dns });
  },
});

export const searchPathsKind = dnsKind({
  path: "searchpaths",
  label: "the search paths",
  state: z.object({ searchPaths: strings }),
});

export const preferencesKind = dnsKind({
  path: "preferences",
  label: "the DNS preferences",
  state: z.object({ magicDNS: z.boolean().default(false) }),
  assess: (_before, { magicDNS }) => ({
    warnings: magicDNS ? [] : ["With MagicDNS off, device names stop resolving."],
  }),
});

const splitDns = z
  .record(z.string(), z.array(z.string()).nullable())
  .nullable()
  .transform((domains) =>
    Object.fromEntries(
      Object.entries(domains ?? {}).flatMap(([domain, servers]) => (servers ? [[domain, servers]] : [])),
    ),
  );

export function readSplitDns(context: Context): Promise<Record<string, string[]>> {
  return new Api(context).get(splitDns, tailnetPath`/dns/split-dns`);
}

const knownFor = ({ splitDNS }: Configuration, domain: string): Configuration["nameservers"] | undefined =>
  splitDNS && Object.hasOwn(splitDNS, domain) ? splitDNS[domain] : undefined;

async function readMarkedSplitDns(context: Context): Promise<Record<string, Resolver[]>> {
  const [domains, whole] = await Promise.all([readSplitDns(context), readConfiguration(context)]);
  return mapValues(domains, (servers, domain) => withMarks(servers, knownFor(whole, domain)));
}

/** A PATCH leaves the other domains as they are, and a PUT removes them. */
async function writeSplitDns(
  context: Context,
  method: "PATCH" | "PUT",
  given: Record<string, Resolver[]>,
): Promise<void> {
  const whole = await readConfiguration(context);
  const domains = mapValues(given, (servers, domain) => withMarks(servers, knownFor(whole, domain)));
  if (!Object.values(domains).flat().some(isMarked))
    return new Api(context).send(method, tailnetPath`/dns/split-dns`, domains);
  const written = mapValues(domains, (servers) => servers.map(asConfigured));
  return writeConfiguration(context, { ...whole, splitDNS: { ...(method === "PATCH" && whole.splitDNS), ...written } });
}

/** All domains at once. */
export const splitDnsKind = settingKind<EmptyRef, Record<string, Resolver[]>>({
  ...placeOf("split-dns", "split DNS"),
  state: z.record(z.string(), z.array(resolver)),
  view: (domains) => mapValues(domains, (servers) => servers.map(addressOf)),
  read: (_ref, context) => readMarkedSplitDns(context),
  put: (_ref, domains, context) => writeSplitDns(context, "PUT", domains),
  assess({ before, after }) {
    const gone = Object.keys(before).filter((domain) => !Object.hasOwn(after, domain));
    return { risks: gone.length > 0 ? [risk("deletes", `It deletes the split DNS of ${gone.join(", ")}.`)] : [] };
  },
});

export const splitDomainKind = defineKind({
  type: "api",
  name: "tailscale.dns-split-domain",
  overlap: { places: ({ ref }) => [["dns", "split-dns", ref.domain]] },
  ref: z.object({ domain: z.string() }),
  state: z.array(resolver),
  view: (servers) => servers.map(addressOf),
  label: ({ domain }) => `the split DNS of ${domain}`,
  read: async ({ domain }, context) => new Map(Object.entries(await readMarkedSplitDns(context))).get(domain) ?? null,
  write: ({ ref, after }, context) =>
    after
      ? writeSplitDns(context, "PATCH", { [ref.domain]: after })
      : new Api(context).send("PATCH", tailnetPath`/dns/split-dns`, { [ref.domain]: null }),
});

export const dnsConfigurationKind = dnsKind({
  path: "configuration",
  label: "the DNS configuration",
  state: anyObject.transform(withoutNulls),
  assess: () => ({ risks: [risk("network_wide", "It changes how every device resolves names.")] }),
});
