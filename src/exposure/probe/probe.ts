// The probe: one anonymous request to a row of the map, which decides whether the row works and whether it is protected.
//
// 1. plan.ts makes the request from the row. A row with a target that the guard forbids gets none.
// 2. The request goes to the row's entry. If that cannot be reached from here, it is sent as the connector would send it.
// 3. A redirect is followed only to an entry of the map.
// 4. If the request fails, faults.ts finds the cause.

import type { X509Certificate } from "node:crypto";
import pMap from "p-map";
import type { Context } from "../../changes/context.js";
import { joinHostPort } from "../../formats/address.js";
import { cached } from "../../formats/maps.js";
import type { ProbeSettings } from "../../instance/probe-settings.js";
import { joinChain, type WayIn } from "../chains.js";
import { LOOP_FIX } from "../findings.js";
import type { Network } from "../network.js";
import { chainAt } from "./entries.js";
import { certificateFault, type Exchange, type Fault, findFault, isAccepted } from "./faults.js";
import { hostHeader, type Plan, planFor, type Sent, sentAlong } from "./plan.js";
import { didNotConnect, ERRORS, TIMEOUT_MS } from "./request.js";
import { Sender } from "./sender.js";

const MOST_REDIRECTS = 10;
/** So many may hang before they hold up the rest of a round. */
const AT_ONCE = 128;

/** What results show of a probe. */
export interface ShownProbe {
  from: "entry" | "connector";
  status?: number;
  error?: string;
  ms: number;
}

export interface Probe extends ShownProbe {
  plan: Plan;
  /** Why it was not sent to the entry. */
  notAtEntry?: string;
  /** The entry has an address that may be called, but took no connection from here. */
  entryIsSilent?: boolean;
  fault?: Fault;
  /** The row has a protection, and the request got past it all the same. */
  admitted: boolean;
  /** The one that the caller checks. */
  certificate?: X509Certificate;
  likeness?: string;
}

/** A probe, or why none was sent. */
export type Outcome = Probe | string;

export const shownProbe = ({ from, status, error, ms }: Probe): ShownProbe => ({ from, status, error, ms });

export const isDown = ({ fault }: Probe): boolean => fault !== undefined && !fault.mayBeMeant;

export function urlOf({ host, port, tls, http }: Plan, path = http?.path): string {
  return http
    ? `${tls ? "https" : "http"}://${hostHeader(host, port, tls)}${path}`
    : `tcp://${joinHostPort(host, port ?? 0)}`;
}

interface Attempt extends Exchange, Pick<Probe, "plan" | "notAtEntry" | "entryIsSilent"> {
  path?: string;
}

/** Probes rows of one reading of the network. */
export class Prober {
  readonly #sender: Sender;
  readonly #network: Network;
  readonly #settings: ProbeSettings;

  constructor(context: Context, network: Network, settings: ProbeSettings) {
    this.#sender = new Sender(context);
    this.#network = network;
    this.#settings = settings;
  }

  /** The row's plan, if the guard allows every target on its way. */
  async planFor(row: WayIn): Promise<Plan | string> {
    const plan = planFor(row, this.#network, this.#settings);
    if (typeof plan === "string") return plan;
    for (const sent of sentAlong(plan)) {
      // A container runs on this machine, whatever its name or address. It is reached through the routes in front of it.
      const isOwnContainer =
        sent.route === row.routes.at(-1) ? row.container !== undefined : sent.route.dialledFrom !== undefined;
      if (isOwnContainer || (await this.#sender.mayCall(sent.endpoint, sent.host))) continue;
      return `guard.allowTargets does not cover ${joinHostPort(sent.endpoint.host, sent.endpoint.port)}`;
    }
    return plan;
  }

  /** A target that a container calls is another place when it is called from here. */
  async #mayImitate({ route, endpoint, host }: Sent): Promise<boolean> {
    return route.dialledFrom === undefined && this.#sender.mayCall(endpoint, host);
  }

  async #attempt(plan: Plan, path?: string): Promise<Attempt | string> {
    const request = await this.#sender.toEntry(plan, path);
    let notAtEntry = typeof request === "string" ? request : "";
    if (typeof request !== "string") {
      const answer = await this.#sender.send(request);
      if (!answer.error || !didNotConnect(answer) || plan.row.listener) return { plan, path, request, answer };
      notAtEntry = `${joinHostPort(request.endpoint.host, request.endpoint.port)} ${ERRORS[answer.error]} from here`;
    }
    const [sent] = sentAlong(plan, path);
    if (!sent || !(await this.#mayImitate(sent))) return notAtEntry;
    const own = await this.#sender.asSent(plan, sent);
    const entryIsSilent = typeof request !== "string";
    return { plan, path, request: own, sent, answer: await this.#sender.send(own), notAtEntry, entryIsSilent };
  }

  /** Where a redirect leads, if that is on the map. */
  async #redirected({ plan, path, answer }: Attempt): Promise<{ plan: Plan; path: string } | undefined> {
    const { status = 0, location } = answer;
    const url = status >= 300 && status < 400 && location ? URL.parse(location, urlOf(plan, path)) : null;
    const chain = url && chainAt(this.#network, url);
    const next = chain && (await this.planFor(joinChain(chain)));
    if (!url || !next || typeof next === "string" || !next.http) return undefined;
    return { plan: next, path: url.pathname + url.search };
  }

  /** The attempts from the first to the last redirect, and whether they go round in a circle. */
  async #follow(first: Attempt): Promise<{ attempts: Attempt[]; last: Attempt; loops: boolean }> {
    const attempts = [first];
    const deadline = performance.now() + TIMEOUT_MS;
    for (let last = first; ; attempts.push(last)) {
      const next = performance.now() < deadline ? await this.#redirected(last) : undefined;
      if (!next) return { attempts, last, loops: false };
      const isBack = attempts.some(({ plan, path }) => urlOf(plan, path) === urlOf(next.plan, next.path));
      // A browser would come back with the cookie, and so may get another answer.
      const loops = !attempts.some(({ answer }) => answer.setsCookie);
      if (isBack || attempts.length > MOST_REDIRECTS) return { attempts, last, loops };
      const attempt = await this.#attempt(next.plan, next.path);
      if (typeof attempt === "string") return { attempts, last, loops: false };
      last = attempt;
    }
  }

  async #faultOf(attempt: Attempt): Promise<Fault | undefined> {
    const { plan, path, sent, answer } = attempt;
    const { protection, routes } = plan.row;
    // A server that asks for a client certificate turns a stranger away with a 400, or by closing the connection.
    const asksCertificate = routes.some((route) => route.asksCertificate);
    const isKeptOut = asksCertificate
      ? !didNotConnect(answer) && (answer.status ?? 400) < 500
      : protection !== undefined && answer.status === 403;
    if (isAccepted(answer) || isKeptOut) return undefined;
    // No request goes round a protection to look for the cause.
    const firstProtected = routes.findIndex((route, index) => route.protection && (index > 0 || !sent));
    const hops = sentAlong(plan, path).slice(sent ? 1 : 0, firstProtected === -1 ? undefined : firstProtected);
    const allowed = await Promise.all(hops.map((hop) => this.#mayImitate(hop)));
    return findFault(
      this.#sender,
      plan,
      attempt,
      hops.filter((_, index) => allowed[index]),
    );
  }

  async #run(plan: Plan, path?: string): Promise<Outcome> {
    const first = await this.#attempt(plan, path);
    if (typeof first === "string") return first;
    const { attempts, last, loops } = await this.#follow(first);
    const loop: Fault = {
      code: "redirect_loop",
      detail: `${urlOf(plan, path)} leads into a redirect loop.`,
      fix: LOOP_FIX,
    };
    const ofCertificate = attempts.map((attempt) => certificateFault(attempt.plan, attempt)).find(Boolean);
    const ofAnswer = loops ? loop : await this.#faultOf(last);
    const { answer, sent, notAtEntry, entryIsSilent } = first;
    return {
      plan,
      from: sent ? "connector" : "entry",
      status: last.answer.status,
      error: last.answer.error ? ERRORS[last.answer.error] : undefined,
      ms: attempts.reduce((sum, attempt) => sum + attempt.answer.ms, 0),
      notAtEntry,
      entryIsSilent,
      fault: ofCertificate?.mayBeMeant && ofAnswer && !ofAnswer.mayBeMeant ? ofAnswer : (ofCertificate ?? ofAnswer),
      admitted: plan.row.protection !== undefined && gotIn(last) && last.plan.row.target === plan.row.target,
      certificate: !sent || sent.handshake?.verify ? answer.certificate : undefined,
      likeness: answer.likeness,
    };
  }

  async run(plan: Plan): Promise<Outcome> {
    const { healthPath, row } = plan;
    const probe = await this.#run(plan, healthPath);
    if (typeof probe === "string" || healthPath === undefined) return probe;
    // The owner has said that this path answers. It may be open on purpose, so the protection is tried at the row's own.
    const fault = probe.fault && {
      ...probe.fault,
      mayBeMeant: probe.fault.code === "certificate" && probe.fault.mayBeMeant,
    };
    const own = row.protection === undefined ? probe : await this.#run(plan);
    return { ...probe, fault, admitted: typeof own !== "string" && own.admitted };
  }

  /** Whether the entry gives the answer that the backend gives. Any server may answer at a name that has been closed. */
  async reachesBackend(plan: Plan): Promise<boolean> {
    const request = await this.#sender.toEntry(plan);
    const answer = typeof request === "string" ? undefined : await this.#sender.send(request);
    if (!answer || answer.error || (answer.status ?? 0) >= 400) return false;
    const last = sentAlong(plan).at(-1);
    if (!plan.http || !last?.isHttp || !(await this.#mayImitate(last))) return true;
    return (await this.#sender.send(await this.#sender.asSent(plan, last))).likeness === answer.likeness;
  }

  async probe(row: WayIn): Promise<Outcome> {
    const plan = await this.planFor(row);
    return typeof plan === "string" ? plan : this.run(plan);
  }

  /** The outcome of each row, in their order. The targets of one balanced route share the request to its entry. */
  probeAll(rows: readonly WayIn[]): Promise<Outcome[]> {
    const shared = new Map<string, Promise<Outcome>>();
    const probeOnce = async (row: WayIn): Promise<Outcome> => {
      const plan = await this.planFor(row);
      if (typeof plan === "string") return plan;
      const way = row.listener && !plan.notAtEntry ? row.listener : sentAlong(plan)[0]?.endpoint;
      const key = JSON.stringify([row.system, urlOf(plan), plan.http, row.protection, way]);
      return cached(shared, key, () => this.run(plan));
    };
    return pMap(rows, probeOnce, { concurrency: AT_ONCE });
  }
}

/** A request from the connector starts behind the first route, so it cannot tell whether that route's protection holds. */
function gotIn({ plan: { row }, sent, answer: { status = 0 } }: Attempt): boolean {
  const passedAll = row.protection !== undefined && (!sent || row.routes[0].protection === undefined);
  return passedAll && status >= 200 && status < 300;
}
