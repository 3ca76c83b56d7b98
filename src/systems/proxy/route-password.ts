import { keepSecret, type KeptSecret } from "../../changes/guard/secrets.js";
import type { Instance } from "../../instance/instance.js";
import { generateSecret } from "../../secrets/store.js";
import { NEW_PASSWORD, route } from "./service.js";

/** Generates and stores the password that a planned entry asks for, and returns the entry with its reference. */
export async function withNewPassword(
  instance: Instance,
  host: string,
  entry: Record<string, unknown>,
): Promise<{ entry: Record<string, unknown>; password?: KeptSecret }> {
  const { auth } = route.parse(entry);
  if (auth?.password !== NEW_PASSWORD) return { entry };
  const password = await keepSecret(instance, `gateway-${host}`, generateSecret());
  return { entry: { ...entry, auth: { ...auth, password: password.reference } }, password };
}
