import type { Context } from "../../../../changes/context.js";
import { checkFeature } from "../../../../changes/guard/guard.js";
import { resolveSecretArgument } from "../../../../changes/guard/secrets.js";
import { checkTarget } from "../../../../changes/guard/targets.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { Failure } from "../../../../errors.js";
import { mergePatch, sameData } from "../../../../formats/data.js";
import type { RouteInput, RoutePlanner } from "../../provider.js";
import { parseArgument, requireArgument } from "../../route-input.js";
import { noSuchRoute, routeTaken } from "../../route-lookup.js";
import { addressText, checkAssignedHost, checkServedFiles, FILES, parseAddress } from "../../route-target.js";
import type { ZrokTunnel } from "./api.js";
import { shareKind } from "./share-kind.js";
import { backendOf, shareOptions, type ShareState } from "./shares.js";

async function checkedService(context: Context, service: string): Promise<string> {
  if (service.startsWith(FILES)) return FILES + (await checkServedFiles(context, service.slice(FILES.length)));
  if (service === "socks") {
    checkFeature(context.instance, "tunnel.socks-proxy", "With socks, callers choose the hosts that they reach.");
    return service;
  }
  const address = parseAddress(service, ["http", "https", "tcp", "udp"], ` It also takes ${FILES}/PATH and socks.`);
  await checkTarget(context, address);
  return addressText(address);
}

function modeOf({ audience }: RouteInput, before: ShareState | null): ShareState["mode"] {
  if (audience === undefined) return before?.mode ?? "private";
  if (audience === "internet" || audience === "overlay") return audience === "internet" ? "public" : "private";
  throw new Failure(
    "invalid_input",
    '"audience" is "overlay" (a private share) or "internet" (a public one) for this tunnel.',
  );
}

async function stateFor(context: Context, input: RouteInput, before: ShareState | null): Promise<ShareState> {
  const mode = modeOf(input, before);
  const wanted = input.service ?? before?.service ?? requireArgument(input, "service");
  const service = wanted === before?.service ? wanted : await checkedService(context, wanted);
  const options = parseArgument("options", shareOptions, mergePatch(before?.options, input.options ?? {}));
  if (mode === "public" && !["proxy", "web"].includes(backendOf(service).backendMode)) {
    throw new Failure(
      "invalid_input",
      `A public share carries only HTTP, and not ${service}.`,
      'Pass audience: "overlay".',
    );
  }
  const misplaced =
    mode === "private" && ["basicAuth", "oauthProvider", "oauthEmailDomains"].find((key) => key in options);
  if (misplaced) throw new Failure("invalid_input", `In "options": "${misplaced}" protects only a public share.`);
  if (options.oauthProvider ? options.basicAuth : options.oauthEmailDomains) {
    throw new Failure(
      "invalid_input",
      'In "options": give "basicAuth", or "oauthProvider" with its "oauthEmailDomains".',
    );
  }
  const password = options.basicAuth?.password;
  if (password && password !== before?.options?.basicAuth?.password) {
    await resolveSecretArgument(context.instance, password, { leaves: true });
  }
  if (mode === "public" && before?.mode !== mode) checkAssignedHost(context.instance, "zrok");
  return { mode, service, options };
}

function summaryOf(name: string, { mode, service }: ShareState): Plan {
  return { summary: `Serve ${service} as the ${mode} zrok share ${name}` };
}

export const planAdd: RoutePlanner<ZrokTunnel> = async (tunnel, input, draft, context) => {
  const ref = { tunnel: tunnel.name, name: requireArgument(input, "name") };
  if (!/^\w[\w.-]{0,63}$/.test(ref.name))
    throw new Failure("invalid_input", '"name" takes up to 64 letters, digits, _ . and -.');
  const before = await draft.read(shareKind, ref);
  const after = await stateFor(context, input, null);
  if (before && !sameData(before, after)) throw routeTaken(shareKind.label(ref));
  await draft.set(shareKind, ref, after);
  return summaryOf(ref.name, after);
};

export const planUpdate: RoutePlanner<ZrokTunnel> = async (tunnel, input, draft, context) => {
  const ref = { tunnel: tunnel.name, name: requireArgument(input, "name") };
  const before = await draft.read(shareKind, ref);
  if (!before) throw noSuchRoute(shareKind.label(ref));
  if (!before.options) {
    const message = `netwright did not start the ${shareKind.label(ref)}, and starting it again could drop its password.`;
    throw new Failure("conflict", message, "Add a new share, then remove this one.");
  }
  const after = await stateFor(context, input, before);
  await draft.set(shareKind, ref, after);
  return summaryOf(ref.name, after);
};

export const planRemove: RoutePlanner<ZrokTunnel> = async (tunnel, input, draft) => {
  const ref = { tunnel: tunnel.name, name: requireArgument(input, "name") };
  await draft.set(shareKind, ref, null);
  return { summary: `Release ${shareKind.label(ref)}` };
};
