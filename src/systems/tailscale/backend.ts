import type { Context } from "../../changes/context.js";
import { Api } from "./api/api.js";
import { type HeadscaleVersion, readVersion } from "./api/headscale-version.js";
import { headscaleBackend } from "./api/headscale.js";
import { hostedBackend } from "./api/hosted.js";
import type { Backend } from "./api/model.js";
import { tailscaleSettings } from "./settings.js";

type Call = Pick<Context, "instance" | "signal">;

const versions = new WeakMap<Call, Promise<HeadscaleVersion | undefined>>();

/** Asked once in each call, so an upgrade is seen at once. Fails for a version that is too old. */
export function headscaleVersion(context: Call): Promise<HeadscaleVersion | undefined> {
  const version =
    versions.get(context) ??
    readVersion(new Api(context)).catch((error: unknown) => {
      versions.delete(context);
      throw error;
    });
  versions.set(context, version);
  return version;
}

export function isHeadscale({ instance }: Call): boolean {
  return tailscaleSettings(instance).flavor === "headscale";
}

export function backendOf(context: Call): Backend {
  const api = new Api(context);
  return isHeadscale(context) ? headscaleBackend(api, () => headscaleVersion(context)) : hostedBackend(api);
}
