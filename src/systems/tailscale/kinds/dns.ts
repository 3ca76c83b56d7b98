import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { type Assessment, defineKind, type Kind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { anyObject, Api, requiredList, tailnetPath } from "../api/api.js";
import { emptyRef, type EmptyRef, settingKind } from "./shapes.js";

const strings = requiredList(z.string());

interface DnsSetting<State> {
  /** Below `/dns/`. */
  path: string;
  label: string;
  state: z.ZodType<State>;
  method?: "POST" | "PUT";
  /** Where the reply needs more tidying than a stored state. */
  reply?: z.ZodType<State>;
  assess?(before: State, after: State): Assessment;
}

function dnsKind<State>(setting: DnsSetting<State>): Kind<EmptyRef, State> {
  const { path, label, state, reply = state, method = "POST" } = setting;
  return settingKind({
    name: `tailscale.dns-${path}`,
    ref: emptyRef,
    overlap: { places: () => [path === "configuration" ? ["dns"] : ["dns", path]] },
    state,
    label: () => label,
    read: (_ref, context) => new Api(context).get(reply, tailnetPath`/dns/${path}`),
    put: (_ref, value, context) => new Api(context).send(method, tailnetPath`/dns/${path}`, value),
    assess: ({ before, after }) => setting.assess?.(before, after) ?? {},
  });
}

export const nameserversKind = dnsKind({
  path: "nameservers",
  label: "the nameservers",
  state: z.object({ dns: strings }),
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

/** All domains at once. */
export const splitDnsKind = dnsKind({
  path: "split-dns",
  label: "split DNS",
  state: z.record(z.string(), z.array(z.string())),
  reply: splitDns,
  method: "PUT",
  assess(before, after) {
    const gone = Object.keys(before).filter((domain) => !Object.hasOwn(after, domain));
    return { risks: gone.length > 0 ? [risk("deletes", `It deletes the split DNS of ${gone.join(", ")}.`)] : [] };
  },
});

export const splitDomainKind = defineKind({
  type: "api",
  name: "tailscale.dns-split-domain",
  overlap: { places: ({ ref }) => [["dns", "split-dns", ref.domain]] },
  ref: z.object({ domain: z.string() }),
  state: z.array(z.string()),
  label: ({ domain }) => `the split DNS of ${domain}`,
  read: async ({ domain }, context) => new Map(Object.entries(await readSplitDns(context))).get(domain) ?? null,
  write: ({ ref, after }, context) =>
    new Api(context).send("PATCH", tailnetPath`/dns/split-dns`, { [ref.domain]: after }),
});

export const dnsConfigurationKind = dnsKind({
  path: "configuration",
  label: "the DNS configuration",
  // The API takes no null, though it sends one for what is empty.
  state: anyObject.transform((given) =>
    Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null)),
  ),
  assess: () => ({ risks: [risk("network_wide", "It changes how every device resolves names.")] }),
});
