// A rule set with the machine that it runs on. It tries a port once for all the ports that no rule tells apart.

import { cached } from "../../../formats/maps.js";
import type { Protocol } from "../../../host/socket-table.js";
import type { PortRange } from "../../../routes/ports.js";
import { type Callers, CallerSpace } from "./callers.js";
import { type Attempt, Kernel } from "./connection.js";
import { type Entrance, type Interfaces, isContainerBridge } from "./interfaces.js";
import type { Chain, Rule } from "./rules.js";
import {
  addressNumber,
  ALL_ADDRESSES,
  gapsIn,
  contains,
  cutUp,
  familyOf,
  networks,
  positionOf,
  type Span,
  type Spans,
  unite,
  within,
} from "./spans.js";

/** The addresses that a caller can have, in each family. */
const UNICAST = {
  4: gapsIn(ALL_ADDRESSES[4], networks("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3")),
  6: networks("2000::/3", "fc00::/7", "fe80::/10"),
};
const ON_LINK = networks("169.254.0.0/16", "fe80::/10");
const TAILNET = networks("100.64.0.0/10", "fd7a:115c:a1e0::/48");
const PRIVATE = networks("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7");

const PORTS: Span = [1n, 65_535n];

/** Who can call at one entrance. */
export interface Crowd {
  possible: Callers;
  /** Those who must all get in for a port to be open. */
  usual: Callers;
  public: Callers;
  /** This machine's own addresses, which no caller has. */
  own: Callers;
}

/** A connection to one port at one entrance. */
export interface Way {
  entrance: Entrance;
  crowd: Crowd;
  attempt: Attempt;
  /** The same connection if no rule translated it. */
  untranslated(): Attempt;
}

const isAboutPorts = (on: string): boolean => on === "port" || on === "sourcePort" || on === "askedPort";

function spansIn(rules: readonly Rule[]): { addresses: Span[]; ports: Span[] } {
  const [addresses, ports]: [Span[], Span[]] = [[], []];
  for (const { conditions, action } of rules) {
    if (action.kind === "translate" && action.ports) ports.push(action.ports);
    for (const condition of conditions) {
      if (condition.on === "packet") continue;
      for (const span of condition.spans) (isAboutPorts(condition.on) ? ports : addresses).push(span);
    }
  }
  return { addresses, ports };
}

/** The ports for which a chain may reach a translation. */
function translatedPorts(chain: Chain, known: Map<Chain, Spans>): Spans {
  return cached(known, chain, () => {
    // The kernel refuses a circle of jumps, but a listing is not trusted to be free of one.
    known.set(chain, []);
    const ports = chain.rules.flatMap(({ conditions, action }) => {
      const translates = action.kind === "translate" || action.kind === "unknown";
      let spans = "chain" in action ? translatedPorts(action.chain, known) : translates ? [PORTS] : [];
      for (const condition of conditions) {
        if (condition.on === "port") spans = spans.flatMap((span) => within(span, condition.spans));
      }
      return spans;
    });
    return unite(ports);
  });
}

export class Firewall {
  readonly interfaces: Interfaces;
  readonly space: CallerSpace;
  readonly #kernel: Kernel;
  /** The ranges of ports that every rule treats alike. */
  readonly #ranges: Spans;
  readonly #crowds = new Map<string, Crowd>();
  readonly #ways = new Map<string, Way>();

  constructor(chains: readonly Chain[], interfaces: Interfaces) {
    const { addresses, ports } = spansIn(chains.flatMap(({ rules }) => rules));
    const own = interfaces.all.flatMap(({ address, subnet }) => [...networks(address), ...subnet]);
    this.interfaces = interfaces;
    this.space = new CallerSpace([addresses, own, UNICAST[4], UNICAST[6], ON_LINK, TAILNET, PRIVATE].flat());
    this.#kernel = new Kernel(chains, this.space, interfaces);
    this.#ranges = cutUp(PORTS, ports);
  }

  #crowdAt({ name, address, ownAddress = address, subnet }: Entrance): Crowd {
    const among = (spans: readonly Span[]): Callers => this.space.callersOf(unite(spans));
    const [onLink, tailnet, neighbours] = [among(ON_LINK), among(TAILNET), among(subnet)];
    const here = this.interfaces.all.flatMap((other) =>
      isContainerBridge(other.name) && other.name !== name ? other.subnet : networks(other.address),
    );
    const isIn = (spans: Spans): boolean => contains(spans, addressNumber(ownAddress));
    let possible = among(UNICAST[familyOf(address)]) & ~among(here);
    if (isContainerBridge(name)) possible &= neighbours;
    else if (isIn(ON_LINK)) possible &= onLink;
    // Tailscale drops its own addresses on every other interface.
    const usual = isIn(TAILNET) ? tailnet : ~(tailnet | onLink);
    return {
      possible,
      usual: possible & (usual | neighbours),
      public: possible & ~(tailnet | onLink | among(PRIVATE)),
      own: among(this.interfaces.all.flatMap((other) => networks(other.address))),
    };
  }

  way(protocol: Protocol, entrance: Entrance, port: number): Way {
    const [first] = this.#ranges[positionOf(this.#ranges, BigInt(port))] ?? PORTS;
    const place = `${entrance.name} ${entrance.address} ${entrance.ownAddress}`;
    return cached(this.#ways, `${protocol} ${place} ${first}`, () => {
      const crowd = cached(this.#crowds, place, () => this.#crowdAt(entrance));
      const call = { protocol, entrance, port: first, callers: crowd.possible };
      const untranslated = (): Attempt => this.#kernel.attempt({ ...call, untranslated: true });
      return { entrance, crowd, attempt: this.#kernel.attempt(call), untranslated };
    });
  }

  /** The ranges of ports that a rule may translate. */
  forwardedRanges(): PortRange[] {
    const known = new Map<Chain, Spans>();
    const ports = unite(this.#kernel.natChains.flatMap((chain) => translatedPorts(chain, known)));
    return ports
      .flatMap(([low, high]) => this.#ranges.slice(positionOf(this.#ranges, low), positionOf(this.#ranges, high) + 1))
      .map(([low, high]) => ({ low: Number(low), high: Number(high) }));
  }
}
