import type { Context } from "../../changes/context.js";
import type { Draft } from "../../changes/plan/draft.js";
import type { Plan } from "../../changes/plan/plan.js";
import { whatChanged } from "../../changes/plan/what-changed.js";
import { Failure } from "../../errors.js";
import { joinHostPort } from "../../formats/address.js";
import { isRecord, mergePatch, sameData, valueAt } from "../../formats/data.js";
import { clientHeaderFor } from "./client-header.js";
import type { RouteRef } from "./route-edits.js";
import { checkRoute } from "./route-guard.js";
import { routeKind, routeName } from "./route-kind.js";
import { urlsOf } from "./route-url.js";
import {
  destinationOf,
  hasLocalEnding,
  LOCAL_ENDINGS,
  NEW_PASSWORD,
  parseTarget,
  type Route,
  route,
  targetsOf,
} from "./service.js";
import { readServices } from "./services-file.js";

/** A route's settings as a tool takes them. Null removes one. */
export interface RouteInput extends RouteRef {
  port?: number;
  target?: string;
  targets?: { target: string | number; weight?: number }[];
  [setting: string]: unknown;
}

function asUrl(target: string | number): string {
  const parsed = parseTarget(target);
  return parsed ? `${parsed.tls ? "https" : "http"}://${joinHostPort(parsed.host, parsed.port)}` : String(target);
}

function patchOf({
  host: _host,
  path: _path,
  port,
  target,
  targets,
  ...settings
}: RouteInput): Record<string, unknown> {
  if ([port, target, targets].filter((given) => given !== undefined).length > 1) {
    throw new Failure("invalid_input", 'Give only one of "port", "target" and "targets".');
  }
  if (targets)
    return { target: null, targets: targets.map((entry) => ({ ...entry, target: asUrl(entry.target) })), ...settings };
  const single = port ?? target;
  return single === undefined ? settings : { target: asUrl(single), targets: null, ...settings };
}

function parseRoute(entry: unknown): Route {
  const result = route.safeParse(entry);
  if (result.success) return result.data;
  throw new Failure("invalid_input", `The route would be invalid: ${result.error.issues[0]?.message}.`);
}

/** "3000" and "http://localhost:3000" are one target. */
function meaningOf(entry: Route): object {
  const { stripPrefix = false, capture = false } = entry;
  return { ...entry, target: undefined, targets: targetsOf(entry), stripPrefix, capture };
}

/** An `auth` without a password gets this one. */
function withPassword(entry: Record<string, unknown>, password = NEW_PASSWORD): Record<string, unknown> {
  const { auth } = entry;
  return isRecord(auth) && auth.password === undefined ? { ...entry, auth: { ...auth, password } } : entry;
}

/** A call that sets `allowFrom`, or a limit for each client, also settles where the client's address comes from. */
async function withClientHeader(
  context: Context,
  host: string,
  entry: Record<string, unknown>,
  given: object,
): Promise<Record<string, unknown>> {
  const asks = [["allowFrom"], ["clientHeader"], ["rateLimit", "perClient"]].some((path) => valueAt(given, path));
  const { allowFrom, rateLimit, clientHeader } = parseRoute(entry);
  if (!asks || !(allowFrom ?? rateLimit?.perClient)) return entry;
  return mergePatch(entry, { clientHeader: await clientHeaderFor(context, host, clientHeader) });
}

async function pathsOf({ instance }: Context, draft: Draft, host: string): Promise<string[]> {
  const stored = (await readServices(instance)).find((service) => service.host === host)?.paths ?? [];
  const paths = new Set(stored.map(({ path }) => path));
  for (const { ref, state } of draft.staged(routeKind, (each) => isRecord(each) && each.host === host)) {
    if (state) paths.add(ref.path);
    else paths.delete(ref.path);
  }
  return [...paths];
}

export async function planAddition(context: Context, draft: Draft, input: RouteInput): Promise<Plan> {
  const ref = { host: input.host, path: input.path };
  if (!hasLocalEnding(ref.host)) {
    const message = `${ref.host} could be a real domain: a service's host must end in ${LOCAL_ENDINGS.join(", ")}.`;
    throw new Failure("denied", message, "No setting allows another ending. Public names are served by tunnel routes.");
  }
  const existing = await draft.read(routeKind, ref);
  // Repeating the call must not count as asking for another password.
  const known = existing ? parseRoute(existing.entry).auth?.password : undefined;
  const asked = withPassword(mergePatch({ path: ref.path }, patchOf(input)), known);
  if (!asked.target && !asked.targets)
    throw new Failure("invalid_input", '"port" is required, or else "target" or "targets".');
  const entry = await withClientHeader(context, ref.host, asked, input);
  const wanted = parseRoute(entry);
  if (existing && !sameData(meaningOf(parseRoute(existing.entry)), meaningOf(wanted))) {
    const message = `${routeName(ref)} is already routed, to ${destinationOf(parseRoute(existing.entry))}, with other settings than these.`;
    throw new Failure("conflict", message, "Change it with update_service.");
  }
  if (!existing) await checkRoute(context, ref.host, wanted);
  await draft.set(routeKind, ref, existing ?? { entry });
  return { summary: `Route ${routeName(ref)} to ${destinationOf(wanted)}`, ...(await urlsOf(context.instance, ref)) };
}

/** Without a path, it means the host's only route, or else "/". */
export async function planUpdate(
  context: Context,
  draft: Draft,
  host: string,
  path: string | undefined,
  settings: object,
): Promise<Plan> {
  const paths = await pathsOf(context, draft, host);
  const ref = { host, path: path ?? (paths.length === 1 ? paths[0] : undefined) ?? "/" };
  const existing = await draft.read(routeKind, ref);
  if (!existing) {
    const hint = paths.length > 0 ? `Its paths are ${paths.join(", ")}.` : "Add it with add_service.";
    throw new Failure("not_found", `${routeName(ref)} is not routed.`, hint);
  }
  const patched = withPassword(mergePatch(existing.entry, patchOf({ ...settings, ...ref })));
  const entry = await withClientHeader(context, host, patched, settings);
  const [earlier, next] = [parseRoute(existing.entry), parseRoute(entry)];
  await checkRoute(context, host, next, earlier);
  await draft.set(routeKind, ref, sameData(meaningOf(earlier), meaningOf(next)) ? existing : { ...existing, entry });
  return {
    summary: `Update the route ${routeName(ref)}${whatChanged(routeKind, existing, await draft.read(routeKind, ref))}`,
    ...(await urlsOf(context.instance, ref)),
  };
}

/** Without a path, it removes all of the host's routes. */
export async function planRemoval(
  context: Context,
  draft: Draft,
  host: string,
  path: string | undefined,
): Promise<Plan> {
  const paths = await pathsOf(context, draft, host);
  const removed = paths.filter((candidate) => path === undefined || candidate === path);
  for (const each of removed) await draft.set(routeKind, { host, path: each }, null);
  const name = host + (path ?? "");
  return { summary: `Stop routing ${name}`, warnings: removed.length === 0 ? [`${name} is not routed.`] : [] };
}
