// Tries a new connection on paper. Its first packet passes the hooks in the kernel's order:
//
//   ingress → prerouting, where it may be translated → input                   (for this machine)
//                                                    → forward → postrouting   (for a container or another machine)
//
// For TCP the reply and the caller's next packet must pass too. A UDP packet has arrived even if no answer gets out.

import { appendTo, cached } from "../../../formats/maps.js";
import type { Protocol } from "../../../host/socket-table.js";
import type { Callers, CallerSpace } from "./callers.js";
import type { Entrance, Interfaces } from "./interfaces.js";
import type { Chain, Hook, Packet, Translation, UnknownAction } from "./rules.js";
import { addressNumber, contains, familyOf } from "./spans.js";
import { type Trail, Walker } from "./walk.js";

/** Where a translation sends a connection. Without a port it keeps its own. A redirect stays on its interface. */
export type Destination = { address: string; port?: number; isRedirect: boolean } | { unknown: string };

export interface End {
  /** Undefined when it is not translated. */
  to?: Destination;
  /** The callers who may be sent there, and those of them who may get through. */
  sent: Callers;
  entered: Callers;
}

export interface Attempt extends Trail {
  ends: End[];
}

export interface Call {
  protocol: Protocol;
  entrance: Entrance;
  port: bigint;
  callers: Callers;
  /** Shows what would happen if no rule translated it. */
  untranslated?: boolean;
}

type Hooked = Chain & { hook: Hook };
type Stage = Hook["name"] | "beforeNat" | "nat";

/** Every chain that translates a destination runs at this priority, whatever its own. */
const NAT = -100;

function stageOf({ name, priority, isNat }: Hook): Stage | undefined {
  if (isNat) return name === "prerouting" ? "nat" : undefined;
  return name === "prerouting" && priority < NAT ? "beforeNat" : name;
}

export class Kernel {
  readonly #stages = new Map<Stage, Hooked[]>();
  readonly #walker: Walker;
  readonly #interfaces: Interfaces;
  readonly #numbers = new Map<string, bigint>();

  constructor(chains: readonly Chain[], space: CallerSpace, interfaces: Interfaces) {
    const hooked = chains.filter((chain): chain is Hooked => chain.hook !== undefined);
    for (const chain of hooked.toSorted((a, b) => a.hook.priority - b.hook.priority)) {
      const stage = stageOf(chain.hook);
      if (stage) appendTo(this.#stages, stage, chain);
    }
    this.#walker = new Walker(space);
    this.#interfaces = interfaces;
  }

  get natChains(): readonly Chain[] {
    return this.#stages.get("nat") ?? [];
  }

  #numberOf(address: string): bigint {
    return cached(this.#numbers, address, () => addressNumber(address));
  }

  /** An accepted packet still meets every further chain. */
  #filter(stages: readonly Stage[], packet: Packet, callers: Callers, trail: Trail): Callers {
    let going = callers;
    for (const stage of stages) {
      for (const chain of this.#stages.get(stage) ?? []) {
        if (going !== 0n) going = this.#walker.pass(chain, chain.hook, packet, going, trail).accepted;
      }
    }
    return going;
  }

  #destination(action: Translation | UnknownAction, { entrance, port }: Call): Destination | undefined {
    if (action.kind === "unknown") return { unknown: `netwright cannot evaluate ${action.what} in the firewall` };
    const { address: named = entrance.address, ports = [port, port] } = action;
    const isRedirect = action.address === undefined || named === "interface";
    const address = named === "interface" ? this.#interfaces.firstAddress(entrance) : named;
    const [low, high] = ports;
    // The kernel keeps a port that lies in the range.
    if (contains([ports], port)) return address === entrance.address ? undefined : { address, isRedirect };
    return low === high
      ? { address, port: Number(low), isRedirect }
      : { unknown: `the firewall picks a port from ${low} to ${high}` };
  }

  /** The first chain that translates a connection has the last word. */
  #translate(call: Call, packet: Packet, callers: Callers, trail: Trail): Omit<End, "entered">[] {
    const ends = [];
    let going = callers;
    for (const chain of call.untranslated ? [] : (this.#stages.get("nat") ?? [])) {
      const { accepted, translated } = this.#walker.pass(chain, chain.hook, packet, going, trail);
      for (const [action, sent] of translated) ends.push({ to: this.#destination(action, call), sent });
      going = accepted;
    }
    // A packet that is not tracked is not translated either.
    ends.push({ sent: trail.isUntracked ? callers : going });
    return ends.filter(({ sent }) => sent !== 0n);
  }

  /** The callers who may get from the translation to its end. */
  #reach({ entrance }: Call, first: Packet, { to, sent }: Omit<End, "entered">, trail: Trail): Callers {
    if (to && "unknown" in to) {
      trail.doubts.set("where it is forwarded", sent);
      trail.dropped |= sent;
      return sent;
    }
    if (to && !this.#interfaces.routes(entrance, to.address)) {
      trail.dropped |= sent;
      return 0n;
    }
    const isLocal = !to || to.address === entrance.address || this.#interfaces.isOwn(to.address);
    const callee = to
      ? { address: this.#numberOf(to.address), port: BigInt(to.port ?? first.callee.port), isLocal }
      : first.callee;
    const inward = { ...first, callee, isTranslated: to !== undefined };
    const beyond = to && !isLocal ? this.#interfaces.toward(to.address) : "";
    const onward = (packet: Packet, out: string | undefined, callers: Callers): Callers => {
      const routed = this.#filter(["prerouting"], packet, callers, trail);
      return this.#filter(isLocal ? ["input"] : ["forward", "postrouting"], { ...packet, out }, routed, trail);
    };
    const arrived = onward(inward, beyond, sent);
    if (first.protocol === "udp") return arrived;

    const reply: Packet = { ...inward, kind: "reply", in: beyond };
    const answered = isLocal
      ? this.#filter(["output", "postrouting"], { ...reply, out: entrance.name }, arrived, trail)
      : onward(reply, entrance.name, this.#filter(["ingress", "beforeNat"], reply, arrived, trail));
    const later = this.#filter(
      ["ingress", "beforeNat"],
      { ...first, kind: "later", isTranslated: inward.isTranslated },
      answered,
      trail,
    );
    return onward({ ...inward, kind: "later" }, beyond, later);
  }

  attempt(call: Call): Attempt {
    const { protocol, entrance, port, callers } = call;
    const asked = { address: this.#numberOf(entrance.address), port };
    const first: Packet = {
      protocol,
      family: familyOf(entrance.address),
      kind: "first",
      callee: { ...asked, isLocal: true },
      asked,
      isTranslated: false,
      in: entrance.name,
      out: "",
      isTracked: false,
      isMarked: false,
    };
    const trail: Trail = { dropped: 0n, doubts: new Map(), acceptedIn: new Set(), isMarked: false, isUntracked: false };
    const admitted = this.#filter(["ingress", "beforeNat"], first, callers, trail);
    const ends = this.#translate(call, first, admitted, trail).map((end) => ({
      ...end,
      entered: this.#reach(call, first, end, trail),
    }));
    return { ...trail, ends };
  }
}
