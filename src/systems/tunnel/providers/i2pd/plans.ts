import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { Failure } from "../../../../errors.js";
import { mergePatch, sameData } from "../../../../formats/data.js";
import { iniFormat } from "../../../../formats/ini/index.js";
import { isListening } from "../../../../host/sockets.js";
import type { RouteInput, RoutePlanner } from "../../provider.js";
import { parseArgument, requireArgument } from "../../route-input.js";
import { noSuchRoute, routeTaken } from "../../route-lookup.js";
import { checkGuard } from "./guard.js";
import { sectionKind } from "./section-kind.js";
import {
  faultsOf,
  isServer,
  isUdp,
  keysForService,
  localListener,
  type Section,
  serviceOf,
  slotOf,
} from "./section.js";
import type { I2pdTunnel } from "./settings.js";
import { readTunnels, registerSecrets } from "./tunnels-file.js";

const value = z.union([z.string().max(4000), z.number(), z.boolean()]).nullish();
const shaped = (pattern: RegExp, expected: string): z.ZodType<string | null | undefined> =>
  z.string().max(4000).regex(pattern, `expected ${expected}`).nullish();
const PLAIN_KEYS =
  "address hostoverride webircpassword gzip ssl signaturetype cryptotype enableuniquelocal matchtunnels connecttimeout keepaliveinterval addresshelper explicitPeers";

const namedOptions = z.strictObject({
  ...Object.fromEntries(PLAIN_KEYS.split(" ").map((key) => [key, value])),
  // i2pd creates this file where it is told to.
  keys: shaped(
    /^(transient[\w-]*|\w[\w.-]{0,99}\.dat)$/,
    'a file name such as "site.dat", without a folder, or "transient"',
  ),
  accesslist: shaped(/^[a-z2-7]{52}(,[a-z2-7]{52})*$/, 'b32 addresses without ".b32.i2p", joined by commas'),
  outproxy: shaped(/^(http:\/\/)?[a-z\d.-]+\.i2p(:\d+)?$/, "an .i2p address"),
});
const I2CP_KEY = /^(inbound|outbound|crypto|i2cp|i2p\.streaming|latency)\.[\w.]+$/;

function parseOptions(options: Record<string, unknown> = {}): Record<string, unknown> {
  const part = (i2cp: boolean): object =>
    Object.fromEntries(Object.entries(options).filter(([key]) => I2CP_KEY.test(key) === i2cp));
  return {
    ...parseArgument("options", namedOptions, part(false)),
    ...parseArgument("options", z.record(z.string(), value), part(true)),
  };
}

function patched(before: Section, patch: Record<string, unknown>): Section {
  return Object.fromEntries(Object.entries(mergePatch(before, patch)).map(([key, item]) => [key, String(item)]));
}

function sectionFor(name: string, { service, port, options }: RouteInput, before: Section): Section {
  const aimed =
    service === undefined || service === serviceOf(before) ? before : patched(before, keysForService(service));
  if (before.type && isServer(before) !== isServer(aimed)) {
    throw new Failure(
      "invalid_input",
      `[${name}] cannot change between server and client.`,
      "Remove it, and add it again.",
    );
  }
  if (port !== undefined && aimed.type === "udpserver" && String(port) !== aimed.port) {
    throw new Failure(
      "invalid_input",
      '"port" means nothing to a UDP server, which is reached on the port of its service.',
    );
  }
  if (!isServer(aimed)) return patched(aimed, { port, ...parseOptions(options) });
  // Callers keep their port when the backend moves; a new web site gets the one that browsers assume.
  const moved = before.port !== aimed.port && !before.inport;
  const usual = before.type ? (moved ? before.port : undefined) : aimed.type === "http" ? 80 : undefined;
  const inport = isUdp(aimed) ? undefined : (port ?? usual);
  return patched(aimed, { inport, keys: aimed.keys ?? `${name}.dat`, ...parseOptions(options) });
}

async function stage(
  tunnel: I2pdTunnel,
  name: string,
  before: Section,
  after: Section,
  draft: Draft,
  context: Context,
): Promise<Plan> {
  const plan = { summary: `Route the I2P tunnel [${name}] of ${tunnel.name} to ${serviceOf(after)}` };
  registerSecrets(after);
  if (!sameData(before, after)) {
    const [problem] = faultsOf(after);
    if (problem) throw new Failure("invalid_input", `In [${name}], ${problem.fault}.`);
    if (isUdp(after) && after.accesslist)
      throw new Failure("invalid_input", 'i2pd ignores "accesslist" on a UDP tunnel.');
    const file = await readTunnels(context.instance, tunnel);
    // Refuses, before any preview, a value that INI cannot hold.
    iniFormat.set("", file.name, [name], after);
    const sections = new Map<string, Section | undefined>(file.sections);
    for (const { ref, state } of draft.staged(sectionKind))
      if (ref.tunnel === tunnel.name) sections.set(ref.name, state?.keys);
    const slot = slotOf(after);
    const [rival] =
      [...sections].find(([other, keys]) => slot && other !== name && keys && slotOf(keys) === slot) ?? [];
    if (rival) throw new Failure("conflict", `[${rival}] has ${slot} already.`, 'Choose another "port".');
    await checkGuard(context, before, after);
    const listener = localListener(after);
    const ownPorts = [...file.sections.values()].map((keys) => localListener(keys)?.port);
    if (listener && !ownPorts.includes(listener.port) && (await isListening(listener))) {
      throw new Failure("conflict", `Another program listens on port ${listener.port}.`, 'Choose another "port".');
    }
  }
  await draft.set(sectionKind, { tunnel: tunnel.name, name }, { keys: after });
  return plan;
}

export const planAdd: RoutePlanner<I2pdTunnel> = async (tunnel, input, draft, context) => {
  const name = requireArgument(input, "name");
  requireArgument(input, "service");
  const ref = { tunnel: tunnel.name, name };
  const before = (await draft.read(sectionKind, ref))?.keys;
  // The name is shown unescaped in i2pd's console, and names the key file, which "transient" would turn off.
  if (!before && !/^(?!transient)\w[\w.-]{0,63}$/.test(name)) {
    throw new Failure(
      "invalid_input",
      '"name" takes up to 64 letters, digits, _ . and -, and cannot start with "transient".',
    );
  }
  const after = sectionFor(name, input, before ?? {});
  if (before && !sameData(before, after)) throw routeTaken(sectionKind.label(ref));
  return stage(tunnel, name, before ?? {}, after, draft, context);
};

export const planUpdate: RoutePlanner<I2pdTunnel> = async (tunnel, input, draft, context) => {
  const ref = { tunnel: tunnel.name, name: requireArgument(input, "name") };
  const before = (await draft.read(sectionKind, ref))?.keys;
  if (!before) throw noSuchRoute(sectionKind.label(ref));
  return stage(tunnel, ref.name, before, sectionFor(ref.name, input, before), draft, context);
};

export const planRemove: RoutePlanner<I2pdTunnel> = async (tunnel, input, draft) => {
  const ref = { tunnel: tunnel.name, name: requireArgument(input, "name") };
  await draft.set(sectionKind, ref, null);
  return { summary: `Remove ${sectionKind.label(ref)}` };
};
