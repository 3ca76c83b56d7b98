import { parse, type ParseError } from "jsonc-parser";
import type { FakeReply, FakeRequest } from "../support/network.js";

/** What a handler throws to answer with an error. */
export class Refusal extends Error {
  status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function refuse(status: number, message: string): never {
  throw new Refusal(status, message);
}

/** By "METHOD /path", where `*` is one segment. A handler returns the JSON of its reply, or `{reply}`. */
export type Routes = Record<string, (request: FakeRequest, ...segments: string[]) => unknown>;

export function dispatch(routes: Routes, request: FakeRequest, path: string): FakeReply {
  for (const [route, handler] of Object.entries(routes)) {
    const match = new RegExp(`^${route.replaceAll("*", "([^/]+)")}$`).exec(`${request.method} ${path}`);
    if (!match) continue;
    const result: any = handler(request, ...match.slice(1).map(decodeURIComponent));
    return result?.reply ?? { json: result };
  }
  return refuse(404, "404 page not found");
}

export function policyData(text: string) {
  const errors: ParseError[] = [];
  const data = parse(text, errors, { allowTrailingComma: true });
  return errors.length > 0 ? undefined : data;
}

/** The commonest reasons for rejecting a policy. It shares nothing with the policy engine. */
export function policyFault(text: string): string | undefined {
  const data = policyData(text);
  if (!data) return "invalid HuJSON";
  const keys = Object.keys(data).map((key) => key.toLowerCase());
  if (new Set(keys).size < keys.length) return "duplicate section";
  const section = (name: string) => data[Object.keys(data)[keys.indexOf(name)]];
  const defined = { ...section("groups"), ...section("tagowners") };
  const used = JSON.stringify([section("acls"), section("grants"), section("ssh")]).match(/(?<=")(tag|group):[\w-]+/g);
  const missing = used?.find((name) => !defined[name]);
  return missing ? `${missing.split(":")[0]} not found: "${missing}"` : undefined;
}
