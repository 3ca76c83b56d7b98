import type { Context } from "../../changes/context.js";
import { Api } from "./api/api.js";
import { headscaleBackend } from "./api/headscale.js";
import { hostedBackend } from "./api/hosted.js";
import type { Backend } from "./api/model.js";
import { tailscaleSettings } from "./settings.js";

export function backendOf(context: Pick<Context, "instance" | "signal">): Backend {
  const api = new Api(context);
  return tailscaleSettings(context.instance).flavor === "headscale" ? headscaleBackend(api) : hostedBackend(api);
}
