// Sends a packet through one chain as the kernel would, for all callers at once. A rule takes the callers that it
// matches out of those that go on. Where netwright cannot tell whether a rule matches, those callers take both ways. So
// a caller who ends up both accepted and dropped is one whose fate is not known.

import { Failure } from "../../../errors.js";
import { cached } from "../../../formats/maps.js";
import type { Callers, CallerSpace } from "./callers.js";
import type { Chain, Hook, Packet, Translation, UnknownAction } from "./rules.js";
import { Steps } from "./steps.js";

/** What is learnt of one connection as its packets pass. */
export interface Trail {
  /** The callers that may be dropped. */
  dropped: Callers;
  /** What could not be evaluated, with the callers whom it concerns. */
  doubts: Map<string, Callers>;
  /** The chains in which a rule accepted its first packet. */
  acceptedIn: Set<Chain>;
  isMarked: boolean;
  isUntracked: boolean;
}

export interface Passed {
  accepted: Callers;
  translated: Map<Translation | UnknownAction, Callers>;
}

/** Chains that run before this priority see no connection yet. */
const TRACKING = -200;
/** The kernel's own limit for nftables is 16. */
const DEEPEST = 64;
/** A few seconds of work. Jumps can multiply the ways through a small rule set without end. */
const MOST_WORK = 100_000_000;

export class Walker {
  readonly #space: CallerSpace;
  readonly #steps = { inward: new Map<Chain, Steps>(), reply: new Map<Chain, Steps>() };
  #work = 0;

  constructor(space: CallerSpace) {
    this.#space = space;
  }

  #stepsOf(chain: Chain, { kind, callee }: Packet) {
    const isReply = kind === "reply";
    const steps = cached(
      this.#steps[isReply ? "reply" : "inward"],
      chain,
      () => new Steps(chain.rules, isReply, this.#space),
    );
    return steps.at(callee.port);
  }

  /** Runs a chain that hangs on a hook, and applies its policy. */
  pass(base: Chain, hook: Hook, sent: Packet, callers: Callers, trail: Trail): Passed {
    const passed: Passed = { accepted: 0n, translated: new Map() };
    const isTracked = hook.name !== "ingress" && hook.priority > TRACKING && !trail.isUntracked;
    const packet = { ...sent, isTracked, isMarked: trail.isMarked };
    const doubt = (chain: Chain, what: string, whom: Callers): void => {
      const text = `${what} in the chain ${chain.name} of ${chain.table}`;
      trail.doubts.set(text, (trail.doubts.get(text) ?? 0n) | whom);
    };

    /** Gives the callers that come back from the chain. */
    const walk = (chain: Chain, entering: Callers, depth: number): Callers => {
      let [going, returned] = [entering, 0n];
      for (const { callers: concerned, tests, action } of this.#stepsOf(chain, packet)) {
        if (going === 0n) break;
        if (++this.#work > MOST_WORK || depth > DEEPEST) {
          throw new Failure("too_large", "The firewall's rules take too long to evaluate.");
        }
        if (tests.some(({ test }) => test(packet) === false)) continue;
        this.#work += 4 + (this.#space.size >> 8);
        const hit = concerned === undefined ? going : going & concerned;
        if (hit === 0n) continue;
        if (action.kind === "mark") packet.isMarked = trail.isMarked = true;
        if (action.kind === "untrack") trail.isUntracked = true;
        if (action.kind === "mark" || action.kind === "untrack") continue;

        const untold = action.kind === "unknown" ? action : tests.find(({ test }) => test(packet) === undefined);
        if (untold) doubt(chain, untold.what, hit);
        else going ^= hit;
        if (action.kind === "jump") going |= walk(action.chain, hit, depth + 1);
        else if (action.kind === "goto") returned |= walk(action.chain, hit, depth + 1);
        else if (action.kind === "return") returned |= hit;
        else if (action.kind === "drop") trail.dropped |= hit;
        else if (action.kind === "accept") {
          passed.accepted |= hit;
          if (packet.kind === "first") trail.acceptedIn.add(chain);
        } else if (action.kind === "translate" || (action.kind === "unknown" && hook.isNat)) {
          passed.translated.set(action, (passed.translated.get(action) ?? 0n) | hit);
        } else {
          passed.accepted |= hit;
          trail.dropped |= hit;
        }
      }
      return going | returned;
    };

    const results = hook.conditions.map(({ test }) => test(packet));
    if (results.includes(false)) return { ...passed, accepted: callers };
    const rest = walk(base, callers, 0);
    if (hook.policy === "drop") trail.dropped |= rest;
    else passed.accepted |= rest;
    const untold = hook.conditions[results.indexOf(undefined)];
    if (untold) doubt(base, untold.what, callers);
    return untold ? { ...passed, accepted: callers } : passed;
  }
}
