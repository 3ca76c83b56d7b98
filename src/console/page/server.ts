import type { Actions, ErrorReply, Reads } from "../wire.js";

// Storage belongs to one origin, port included, and the browser attaches it to no request by itself.
const STORED = "netwright.session.v1";

/** Tells of "change" when this browser is paired or signed out, in any tab. */
export const pairing = new EventTarget();
window.addEventListener("storage", ({ key }) => key === STORED && pairing.dispatchEvent(new Event("change")));

export function isPaired(): boolean {
  return localStorage.getItem(STORED) !== null;
}

export function keepSession(session: string | undefined): void {
  if (session === undefined) localStorage.removeItem(STORED);
  else localStorage.setItem(STORED, session);
  pairing.dispatchEvent(new Event("change"));
}

export class Refusal extends Error {
  readonly hint: string | undefined;
  readonly diff: string | undefined;

  constructor({ message, hint, diff }: ErrorReply["error"]) {
    super(message);
    this.hint = hint;
    this.diff = diff;
  }
}

/** The server has sent no reply at all. */
export class NoAnswer extends Refusal {}

/** A server that hangs keeps its connections open, so only a time limit shows it. */
const PATIENCE_MS = { overview: 4000, read: 60_000, action: 300_000 };

let isAnswering = true;

async function send<Reply>(path: string, body?: object): Promise<Reply> {
  const session = localStorage.getItem(STORED);
  const headers = { "content-type": "application/json", ...(session && { authorization: `Console ${session}` }) };
  const request = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const kind = body ? "action" : path === "overview" ? path : "read";
  const signal = AbortSignal.timeout(PATIENCE_MS[kind]);
  const response = await fetch(`console/api/${path}`, { ...request, headers, signal }).catch(() => undefined);
  if (kind === "overview") isAnswering = response !== undefined;
  if (!response) {
    const hint = body ? "It may have acted all the same; the journal will show." : "Check that it is still running.";
    throw new NoAnswer({ message: "netwright does not answer.", hint });
  }
  if (response.ok) return response.json();
  // An answer to a request that was sent before a new pairing says nothing of that pairing.
  if (response.status === 401 && session && session === localStorage.getItem(STORED)) keepSession(undefined);
  const reply: Partial<ErrorReply> = await response.json().catch(() => ({}));
  throw new Refusal(reply.error ?? { message: `The server answered ${response.status}.` });
}

/** Empty values of the query are left out. */
export function read<Name extends keyof Reads>(name: Name, query: Record<string, string> = {}): Promise<Reads[Name]> {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== "")).toString();
  return send(search ? `${name}?${search}` : name);
}

export function act<Name extends keyof Actions>(name: Name, body: object = {}): Promise<Actions[Name]> {
  // A server that hangs would act on it when it wakes, long after the person has given up.
  if (!isAnswering && name !== "pair") {
    return Promise.reject(new NoAnswer({ message: "netwright does not answer, so nothing was sent." }));
  }
  return send(name, body);
}
