import { Failure } from "../../../errors.js";
import { ALL, isAllOf, type Outcome, type Rule, type Selector } from "../proxy-rules.js";
import { type Handler, matcherSets, type Route, routeList } from "./config.js";
import { changesNothing, folderOf, notEvaluated, type Passage, pastFilter, runHandler } from "./handlers.js";
import { matchSet } from "./matchers.js";

// In Caddy a request passes every route that matches it until a handler answers. So the requests are split at each
// matcher, and each part is taken through the rest of the routes by itself.

/** What happens to requests that the handlers so far pass on. */
type Next = (scope: Selector, passage: Passage) => void;

const MOST_STEPS = 1_000_000;
const MOST_RULES = 20_000;
const DEEPEST = 500;

class RouteWalk {
  readonly rules: Rule[] = [];
  #steps = 0;
  #depth = 0;

  end(scope: Selector, { checks, protectionUnknown }: Passage, outcome: Outcome, folder?: Rule["folder"]): void {
    this.rules.push({ ...scope, outcome, checks: [...new Set(checks)], protectionUnknown, folder });
  }

  readonly unanswered: Next = (scope, passage) => this.end(scope, passage, { kind: "answer" });

  #handle([handler, ...rest]: readonly Handler[], scope: Selector, passage: Passage, next: Next): void {
    if (!handler) return next(scope, passage);
    const goOn: Next = (part, after) => this.#handle(rest, part, after, next);
    const inner = handler.handler === "subroute" && !handler.errors && routeList.safeParse(handler.routes).data;
    if (inner) return this.walk(inner, scope, passage, goOn);
    const result = runHandler(handler, scope, passage);
    return "kind" in result ? this.end(scope, passage, result, folderOf(handler, passage)) : goOn(scope, result);
  }

  /** Whether the route takes all of `scope`. `after` is the routes that follow it. */
  #enter(route: Route, scope: Selector, passage: Passage, after: Next): boolean {
    const entered = route.group ? { ...passage, groups: [...passage.groups, route.group] } : passage;
    const sets = route.match.length > 0 ? route.match : [{}];
    for (const { not, ...set } of sets) {
      const { parts, doubt } = matchSet(set, scope, passage.stripped);
      const negated = not === undefined ? [] : sets.length === 1 ? matcherSets.safeParse(not).data : undefined;
      for (const part of parts) {
        const excluded = negated?.map((own) => matchSet(own, part, passage.stripped));
        const unclear = doubt ?? (excluded ? excluded.find((own) => own.doubt)?.doubt : "not");
        // The rules for what "not" leaves out come first, and so keep those requests from the route's own.
        const skipping = unclear ? [] : (excluded ?? []).flatMap((own) => own.parts);
        for (const own of skipping) after(own, passage);
        const filtered = unclear ? pastFilter(route, part, passage) : undefined;
        if (filtered) after(part, filtered);
        else if (unclear) this.end(part, passage, notEvaluated(`"${unclear}" matcher`));
        else if (!skipping.some((own) => isAllOf(own, part))) {
          this.#handle(route.handle, part, entered, route.terminal ? this.unanswered : after);
        }
        if (isAllOf(part, scope)) return true;
      }
    }
    return false;
  }

  walk(routes: readonly Route[], scope: Selector, passage: Passage, next: Next): void {
    this.#steps += routes.length + 1;
    if (this.#steps > MOST_STEPS || this.rules.length > MOST_RULES || ++this.#depth > DEEPEST) {
      throw new Failure("too_large", "Caddy's routes combine in too many ways for netwright to follow.");
    }
    const taken = routes.some((route, index) => {
      if (changesNothing(route) || (route.group && passage.groups.includes(route.group))) return false;
      return this.#enter(route, scope, passage, (part, after) => this.walk(routes.slice(index + 1), part, after, next));
    });
    if (!taken) next(scope, passage);
    this.#depth--;
  }
}

/** The rules of one of Caddy's servers. Together they take every request. */
export function rulesOf(routes: readonly Route[]): Rule[] {
  const walk = new RouteWalk();
  walk.walk(routes, ALL, { checks: [], stripped: "", groups: [] }, walk.unanswered);
  return walk.rules;
}
