// Prepares a chain for the packets of one direction, so that a packet meets only the rules that can concern it. With a
// rule for each of thousands of ports or banned addresses, every row of the map would otherwise pass them all.

import { appendTo } from "../../../formats/maps.js";
import type { Callers, CallerSpace } from "./callers.js";
import type { Action, Condition, Rule, Test } from "./rules.js";
import { contains, sizeOf, type Span, type Spans, within } from "./spans.js";

export interface Step {
  position: number;
  /** To whom it applies. Undefined is everyone. */
  callers?: Callers;
  tests: { test: Test; what: string }[];
  /** The callee's ports for which it can apply. */
  ports?: Spans;
  action: Action;
}

/** The ports that systems give to outgoing connections. */
const USUAL_PORTS: Span = [32_768n, 65_535n];

/**
 * A caller can choose its own port. So a rule about it surely applies only where it lets in the usual ones, or where
 * it is about the reply, to a caller who has not chosen.
 */
function callerPortFits(spans: Spans, action: Action, isReply: boolean): boolean | undefined {
  const [usual, all] = [sizeOf(within(USUAL_PORTS, spans)), sizeOf([USUAL_PORTS])];
  if (isReply) return usual * 2n > all;
  return usual === all && action.kind === "accept" ? true : undefined;
}

/** Undefined when it can never apply. */
function stepOf(
  { conditions, action }: Rule,
  isReply: boolean,
  space: CallerSpace,
  position: number,
): Step | undefined {
  const step: Step = { position, tests: [], action };
  const add = (condition: Condition): boolean => {
    if (condition.on === "packet") {
      step.tests.push(condition);
      return true;
    }
    const { on, spans } = condition;
    if (on === "caller" || on === (isReply ? "destination" : "source")) {
      step.callers = step.callers === undefined ? space.callersOf(spans) : step.callers & space.callersOf(spans);
    } else if (on === "source" || on === "destination") {
      step.tests.push({ what: "", test: ({ callee }) => contains(spans, callee.address) });
    } else if (on === "askedPort") {
      step.tests.push({ what: "", test: ({ asked }) => contains(spans, asked.port) });
    } else if (on === (isReply ? "sourcePort" : "port")) {
      step.ports = spans;
      step.tests.push({ what: "", test: ({ callee }) => contains(spans, callee.port) });
    } else {
      const fits = callerPortFits(spans, action, isReply);
      if (fits === undefined) step.tests.push({ what: "the caller's port", test: () => undefined });
      return fits !== false;
    }
    return true;
  };
  return conditions.every(add) ? step : undefined;
}

/** Joins each run of steps that give a verdict by the caller's address alone into one step for each verdict. */
function joinLists(steps: Iterable<Step>): Step[] {
  const joined: Step[] = [];
  const run = new Map<Action["kind"], Step>();
  let decided = 0n;
  for (const step of steps) {
    const { callers, tests, action } = step;
    if (callers === undefined || tests.length > 0 || !["accept", "drop", "return"].includes(action.kind)) {
      joined.push(step);
      run.clear();
      decided = 0n;
      continue;
    }
    const own = run.get(action.kind) ?? { ...step, callers: 0n };
    if (!run.has(action.kind)) joined.push(own);
    run.set(action.kind, own);
    own.callers = (own.callers ?? 0n) | (callers ^ (callers & decided));
    decided |= callers;
  }
  return joined;
}

/** A step for more ports than this is tried for every port. */
const FEW_PORTS = 64n;

export class Steps {
  readonly #forAnyPort: Step[] = [];
  readonly #byPort = new Map<bigint, Step[]>();

  constructor(rules: readonly Rule[], isReply: boolean, space: CallerSpace) {
    const steps = function* (): Iterable<Step> {
      for (const [position, rule] of rules.entries()) {
        const step = stepOf(rule, isReply, space, position);
        if (step) yield step;
      }
    };
    for (const step of joinLists(steps())) {
      if (!step.ports || sizeOf(step.ports) > FEW_PORTS) this.#forAnyPort.push(step);
      else
        for (const [low, high] of step.ports)
          for (let port = low; port <= high; port++) appendTo(this.#byPort, port, step);
    }
  }

  /** In the chain's order. */
  at(port: bigint): readonly Step[] {
    const own = this.#byPort.get(port);
    return own ? [...this.#forAnyPort, ...own].toSorted((a, b) => a.position - b.position) : this.#forAnyPort;
  }
}
