// The ways by which a share's listener can be published. Each says what the listener must expect, and which call of
// which other tool makes the route to it.

import type { Context } from "../changes/context.js";
import { guardOf, matchesAny } from "../changes/guard/guard.js";
import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { frpSettings } from "../systems/frp/settings.js";
import { frpSystem } from "../systems/frp/system.js";
import { SHARE_FEATURES, type ShareState } from "../systems/proxy/shares/records.js";
import { checkAssignedHost } from "../systems/tunnel/route-target.js";
import { tunnelSystem } from "../systems/tunnel/system.js";
import { allTunnels, type OpenTunnel } from "../systems/tunnel/tunnels.js";
import { lanAddressFor } from "./lan-address.js";

export const SHARE_AUDIENCES = ["lan", "tailnet", "internet"] as const;

export interface Wanted {
  audience: (typeof SHARE_AUDIENCES)[number];
  via?: string;
  hostname?: string;
  remotePort?: number;
}

export interface Way extends Pick<ShareState, "transport" | "tls" | "clientSource"> {
  /** Set when the guests come to the listener's own port. */
  listenPort?: number;
  /** The write that publishes the listener. */
  call?: (name: string, listenPort: number) => { tool: string; args: object };
}

interface Transport {
  via: string;
  audiences: readonly Wanted["audience"][];
  /** It is used only when it is named. */
  onlyByName?: boolean;
  way(wanted: Wanted, context: Context): Way | Promise<Way>;
}

function refuseArguments(wanted: Wanted, via: string, ...names: ("hostname" | "remotePort")[]): void {
  const given = names.find((name) => wanted[name] !== undefined);
  if (given) throw new Failure("invalid_input", `"${given}" means nothing for a share through ${via}; leave it out.`);
}

const lan: Transport = {
  via: "lan",
  audiences: ["lan"],
  way: ({ hostname, remotePort }) => ({
    transport: { type: "lan", address: lanAddressFor(hostname), hostname },
    tls: false,
    clientSource: "socket",
    listenPort: remotePort,
  }),
};

const quick = (instance: Instance): Transport => ({
  via: "quick",
  audiences: ["internet"],
  onlyByName: !matchesAny(guardOf(instance).allowFeatures, SHARE_FEATURES.quick),
  way(wanted) {
    refuseArguments(wanted, "a quick tunnel", "hostname", "remotePort");
    checkAssignedHost(instance, "Cloudflare");
    return { transport: { type: "quick" }, tls: true, clientSource: "cf-connecting-ip" };
  },
});

/** frps refuses a custom domain below its `subDomainHost`. */
function frpName(instance: Instance, hostname: string): object {
  const parent = `.${frpSettings(instance).subDomainHost?.toLowerCase()}`;
  const label = hostname.endsWith(parent) ? hostname.slice(0, -parent.length) : hostname;
  return label.includes(".") ? { customDomains: [hostname] } : { subdomain: label };
}

const frp: Transport = {
  via: "frp",
  audiences: ["internet"],
  way(wanted, { instance }) {
    const { hostname, remotePort = 0 } = wanted;
    if (hostname) refuseArguments(wanted, "frp at a host name", "remotePort");
    const keys = hostname
      ? { type: "http", ...frpName(instance, hostname) }
      : { type: "tcp", remotePort, transport: { proxyProtocolVersion: "v2" } };
    return {
      transport: { type: "route", system: frpSystem.name, via: "frp" },
      tls: false,
      clientSource: hostname ? "x-forwarded-for" : "proxy-protocol",
      call: (name, localPort) => ({ tool: "frp_proxy_add", args: { name, localPort, ...keys } }),
    };
  },
};

async function placeIn(tunnel: OpenTunnel, wanted: Wanted, context: Context): Promise<{ tls: boolean; args: object }> {
  const { name, provider } = tunnel;
  if (provider.sharing?.place) return provider.sharing.place(tunnel, wanted, context);
  refuseArguments(wanted, `the tunnel ${name}`, "remotePort");
  if (!provider.takes.includes("hostname")) refuseArguments(wanted, `the tunnel ${name}`, "hostname");
  const audience = provider.takes.includes("audience") ? wanted.audience : undefined;
  return { tls: !provider.sharing?.withoutTls, args: { hostname: wanted.hostname, audience } };
}

function throughTunnel(tunnel: OpenTunnel): Transport {
  const { name: via, provider } = tunnel;
  return {
    via,
    audiences: provider.sharing?.audiences ?? ["internet"],
    onlyByName: provider.sharing?.onlyByName,
    async way(wanted, context) {
      const { tls, args } = await placeIn(tunnel, wanted, context);
      const call: Way["call"] = (name, port) => ({
        tool: "tunnel_route_add",
        args: {
          tunnel: via,
          service: `http://127.0.0.1:${port}`,
          ...(provider.takes.includes("name") && { name }),
          ...args,
        },
      });
      const transport = { type: "route", system: tunnelSystem.name, via } as const;
      return { transport, tls, clientSource: provider.clientSource, call };
    },
  };
}

const HOW_TO_GET_ONE = {
  lan: "",
  tailnet: "The owner can add a tunnel with provider: tailscale-serve to netwright.yaml.",
  internet: `The owner can set up frp or a tunnel, or add "${SHARE_FEATURES.quick}" to guard.allowFeatures for a quick tunnel, which needs no account.`,
};

/** The way through the transport that is named, or else through the only one that reaches the audience. */
export async function chooseWay(context: Context, wanted: Wanted): Promise<Way> {
  const { instance } = context;
  const { audience, via } = wanted;
  const tunnels = instance.has(tunnelSystem.section) ? (await allTunnels(instance)).tunnels : [];
  const hasFrpc = frpSystem.features(instance).includes("frp.client");
  const all = [lan, ...(hasFrpc ? [frp] : []), ...tunnels.map(throughTunnel), quick(instance)];
  const fitting = all.filter(({ audiences }) => audiences.includes(audience));
  const offered = fitting.filter(({ onlyByName }) => !onlyByName);
  const chosen = via === undefined ? offered.length === 1 && offered[0] : fitting.find((each) => each.via === via);
  if (chosen) return chosen.way(wanted, context);

  const choices = offered.map((each) => each.via);
  const hint = choices.length > 0 ? `Give "via": ${choices.join(", ")}.` : HOW_TO_GET_ONE[audience];
  if (via === undefined && choices.length === 0)
    throw new Failure("not_configured", `Nothing on this instance reaches the ${audience}.`, hint);
  const known = all.some((each) => each.via === via)
    ? "cannot carry a share to"
    : "is not set up here, so it cannot reach";
  const message =
    via === undefined
      ? `Several transports reach the ${audience}: ${choices.join(", ")}.`
      : `"${via.slice(0, 100)}" ${known} the audience "${audience}".`;
  throw new Failure("invalid_input", message, hint, { choices });
}
