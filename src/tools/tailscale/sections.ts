import { z } from "zod";
import type { Kind, Placed } from "../../changes/kind.js";
import { timelineAt } from "../../changes/leases/timeline-store.js";
import { permanentState, place, stateOf, withActualState } from "../../changes/leases/timeline.js";
import { Failure } from "../../errors.js";
import { valueAt } from "../../formats/data.js";
import { type Entry, type Planning, type Section, textOf } from "../../systems/section-source.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import * as dns from "../../systems/tailscale/kinds/dns.js";
import type { EmptyRef } from "../../systems/tailscale/kinds/shapes.js";
import { policyKind } from "../../systems/tailscale/policy-editing/kinds.js";
import { mergePolicies } from "../../systems/tailscale/policy-editing/merge.js";
import { domain, nameserver } from "./inputs.js";

/** YAML reads every line end as LF. */
const withPlainLineEnds = (text: string): string => text.replace(/\r\n/g, "\n");

/** The leased entries of today's policy outlive a new one. */
async function setPolicy({ context, run }: Planning, { value }: Entry): Promise<void> {
  const line = await timelineAt(context.instance, policyKind.name, {});
  const textIn = (object: Placed | null): string => policyKind.state.parse(object?.state).text;
  const leased = line && { common: textIn(permanentState(policyKind, line)), other: textIn(stateOf(policyKind, line)) };
  const policy = leased ? mergePolicies({ ...leased, winner: textOf(value), byHand: true }).value : textOf(value);
  return run("tailscale_acl_set", { policy });
}

const policySection: Section = {
  path: ["tailscale", "policy"],
  readBy: "tailscale_acl_get",
  shape: "value",
  entry: z.strictObject({ value: z.string().describe("The policy as HuJSON, with its comments") }),
  async read(context) {
    const stored = await backendOf(context).policy();
    const line = await timelineAt(context.instance, policyKind.name, {});
    const permanent = line && permanentState(policyKind, withActualState(policyKind, line, place({}, stored)));
    const { text } = policyKind.state.parse(permanent?.state ?? stored);
    // It names no object, since it is without its leases already.
    return [{ entry: { value: withPlainLineEnds(text) }, objects: [], builtIn: text.trim() === "" }];
  },
  normalize: ({ value }) => ({ value: withPlainLineEnds(textOf(value)) }),
  escapeVariable: (text) => JSON.stringify(text).slice(1, -1),
  add: setPolicy,
};

/** Headscale's DNS is in its own configuration file. */
const HAS_DNS = "tailscale-hosted";
const WHOLE_DNS = { kind: dns.dnsConfigurationKind.name, ref: {} };

/** `argument` is the setting's name in the kind's state and in the tool. */
function dnsSetting<State extends Entry>(
  [key, argument]: [string, string],
  tool: string,
  kind: Kind<EmptyRef, State>,
  value: z.ZodType,
): Section {
  const entryOf = (state: State): Entry => ({ value: valueAt(kind.view?.(state) ?? state, [argument]) });
  const set = ({ run }: Planning, entry: Entry): Promise<void> => run(`${tool}_set`, { [argument]: entry.value });
  return {
    path: ["tailscale", "dns", key],
    requires: HAS_DNS,
    readBy: `${tool}_get`,
    shape: "value",
    entry: z.strictObject({ value }),
    async read(context) {
      const state = await kind.read?.({}, context);
      if (!state) throw new Failure("upstream_error", `Tailscale did not send ${kind.label({})}.`);
      return [{ entry: entryOf(state), objects: [{ kind: kind.name, ref: {} }, WHOLE_DNS] }];
    },
    entryFor(object) {
      if (object.kind !== kind.name) return undefined;
      return { entry: entryOf(kind.state.parse(object.state)), objects: [object] };
    },
    add: set,
  };
}

const setDomain = ({ run }: Planning, { name, value }: Entry): Promise<void> =>
  run("tailscale_dns_splitdns_set", { splitDns: { [textOf(name)]: value } });

const splitDns: Section = {
  path: ["tailscale", "dns", "splitDns"],
  requires: HAS_DNS,
  readBy: "tailscale_dns_splitdns_get",
  shape: "map",
  entry: z.strictObject({ name: domain, value: z.array(nameserver) }),
  read: async (context) =>
    Object.entries(await dns.readSplitDns(context)).map(([name, value]) => ({
      entry: { name, value },
      objects: [
        { kind: dns.splitDomainKind.name, ref: { domain: name } },
        { kind: dns.splitDnsKind.name, ref: {} },
        WHOLE_DNS,
      ],
    })),
  add: setDomain,
  remove: (planning, { name }) => setDomain(planning, { name, value: null }),
};

export const sections = [
  policySection,
  dnsSetting(["nameservers", "dns"], "tailscale_dns_nameservers", dns.nameserversKind, z.array(nameserver)),
  dnsSetting(["searchPaths", "searchPaths"], "tailscale_dns_searchpaths", dns.searchPathsKind, z.array(domain)),
  dnsSetting(["magicDNS", "magicDNS"], "tailscale_dns_preferences", dns.preferencesKind, z.boolean()),
  splitDns,
];
