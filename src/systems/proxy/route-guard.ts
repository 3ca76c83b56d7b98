import type { Context } from "../../changes/context.js";
import { checkHostName } from "../../changes/guard/guard.js";
import { resolveSecretArgument } from "../../changes/guard/secrets.js";
import { checkTarget } from "../../changes/guard/targets.js";
import { sameData } from "../../formats/data.js";
import { checkCaddyCanServe } from "./caddy-limits.js";
import { checkCaptureAllowed } from "./captured.js";
import { NEW_PASSWORD, type Route, targetsOf, signingKeyOf } from "./service.js";
import { gatewaySettings } from "./settings.js";
import { parseSigningKey } from "./signing-key.js";

/** Holds what is new in a route to the guard, and the whole of it to what the engine can do. */
export async function checkRoute(context: Context, host: string, next: Route, earlier?: Route): Promise<void> {
  const { instance } = context;
  if (!earlier) checkHostName(instance, host);
  if (gatewaySettings(instance).engine === "caddy") checkCaddyCanServe({ ...next, host });
  if (next.signature && !sameData(next.signature, earlier?.signature)) {
    const key = await resolveSecretArgument(instance, signingKeyOf(next.signature), { leaves: false });
    parseSigningKey(next.signature.scheme, key);
  }
  const password = next.auth?.password;
  if (password !== undefined && password !== NEW_PASSWORD && password !== earlier?.auth?.password) {
    await resolveSecretArgument(instance, password, { leaves: false });
  }
  if (next.capture && !earlier?.capture) checkCaptureAllowed(instance);
  const known = earlier ? targetsOf(earlier) : [];
  for (const target of targetsOf(next)) {
    if (!known.some((old) => old.host === target.host && old.port === target.port)) await checkTarget(context, target);
  }
}
