import { z } from "zod";
import type { Kind } from "../../changes/kind.js";
import { whatChanged } from "../../changes/plan/what-changed.js";
import { risk } from "../../changes/risk.js";
import {
  dnsConfigurationKind,
  nameserversKind,
  preferencesKind,
  readNameservers,
  readSplitDns,
  searchPathsKind,
  splitDnsKind,
  splitDomainKind,
} from "../../systems/tailscale/kinds/dns.js";
import { found, withGiven } from "../../systems/tailscale/kinds/plans.js";
import type { EmptyRef } from "../../systems/tailscale/kinds/shapes.js";
import { defineTool, defineWriteTool, type ToolContext } from "../define.js";
import { flag } from "../inputs.js";
import { domain, EXTRA, HOSTED, nameserver } from "./inputs.js";

async function show<State>(kind: Kind<EmptyRef, State>, context: ToolContext): Promise<State> {
  return found((await kind.read?.({}, context)) ?? null, kind.label({}));
}

export const dnsNameserversGet = defineTool({
  ...HOSTED,
  name: "tailscale_dns_nameservers_get",
  description: "Show the tailnet's global nameservers. Use it before replacing them.",
  run: (_input, context) => readNameservers(context),
});

export const dnsNameserversSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_dns_nameservers_set",
  description: "Replace the global nameservers; [] also turns MagicDNS off. Use it to change every device's resolvers.",
  input: { dns: z.array(nameserver) },
  async plan({ dns }, draft) {
    const emptied = dns.length === 0 && (await draft.read(nameserversKind, {}))?.dns.length !== 0;
    // Tailscale would turn MagicDNS off by itself. As a step of its own, and the first, it is undone too, and last.
    if (emptied) await draft.set(preferencesKind, {}, { magicDNS: false });
    await draft.set(nameserversKind, {}, { dns });
    const risks = emptied ? [risk("deletes", "It deletes every nameserver, which turns MagicDNS off.")] : [];
    return { summary: `Set the nameservers to ${dns.join(", ") || "none"}`, risks };
  },
});

export const dnsSearchPathsGet = defineTool({
  ...HOSTED,
  name: "tailscale_dns_searchpaths_get",
  description: "Show the DNS search domains. Use it before replacing them.",
  run: (_input, context) => show(searchPathsKind, context),
});

export const dnsSearchPathsSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_dns_searchpaths_set",
  description: "Replace the DNS search domains. Use it to make short names resolve.",
  input: { searchPaths: z.array(domain) },
  async plan(input, draft) {
    await draft.set(searchPathsKind, {}, input);
    return { summary: `Set the search paths to ${input.searchPaths.join(", ") || "none"}` };
  },
});

export const dnsSplitGet = defineTool({
  ...HOSTED,
  name: "tailscale_dns_splitdns_get",
  description: "Show split DNS. Use it to see which nameservers answer for which domain.",
  run: async (_input, context) => ({ splitDns: await readSplitDns(context) }),
});

export const dnsSplitSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_dns_splitdns_set",
  description:
    "Set the nameservers of some domains; null removes one, and others stay unless replace is set. Use it for internal zones.",
  input: { splitDns: z.record(domain, z.array(nameserver).nullable()), replace: z.boolean().optional() },
  async plan({ splitDns, replace }, draft) {
    const domains = Object.entries(splitDns);
    if (replace) {
      await draft.set(
        splitDnsKind,
        {},
        Object.fromEntries(domains.flatMap(([name, servers]) => (servers ? [[name, servers]] : []))),
      );
      return { summary: "Replace the split DNS of all domains" };
    }
    for (const [name, servers] of domains) await draft.set(splitDomainKind, { domain: name }, servers);
    return { summary: `Set the split DNS of ${Object.keys(splitDns).join(", ") || "no domain"}` };
  },
});

export const dnsPreferencesGet = defineTool({
  ...HOSTED,
  name: "tailscale_dns_preferences_get",
  description: "Show whether MagicDNS is on. Use it when device names do not resolve.",
  run: (_input, context) => show(preferencesKind, context),
});

export const dnsPreferencesSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_dns_preferences_set",
  description: "Turn MagicDNS on or off. Use it to make device names resolve.",
  input: { magicDNS: z.boolean() },
  async plan(input, draft) {
    await draft.set(preferencesKind, {}, input);
    return { summary: `Turn MagicDNS ${input.magicDNS ? "on" : "off"}` };
  },
});

export const dnsConfigurationGet = defineTool({
  ...EXTRA,
  name: "tailscale_dns_configuration_get",
  description: "Show all DNS settings at once. Use it for overrideLocalDNS and useWithExitNode.",
  run: (_input, context) => show(dnsConfigurationKind, context),
});

const resolvers = z.array(z.strictObject({ address: nameserver, useWithExitNode: flag }));

export const dnsConfigurationSet = defineWriteTool({
  ...EXTRA,
  name: "tailscale_dns_configuration_set",
  description:
    "Replace the given parts of the DNS settings in one request. Use it for overrideLocalDNS and useWithExitNode.",
  input: {
    nameservers: resolvers.optional(),
    splitDNS: z.record(domain, resolvers).optional(),
    searchPaths: z.array(domain).optional(),
    magicDNS: flag,
    overrideLocalDNS: flag,
  },
  async plan({ magicDNS, overrideLocalDNS, ...parts }, draft) {
    const now = (await draft.read(dnsConfigurationKind, {})) ?? {};
    const preferences = withGiven(z.looseObject({}).parse(now.preferences ?? {}), { magicDNS, overrideLocalDNS });
    const after = withGiven(now, { ...parts, preferences });
    await draft.set(dnsConfigurationKind, {}, after);
    return { summary: `Change the DNS configuration${whatChanged(dnsConfigurationKind, now, after)}` };
  },
});
