import type { Instance } from "../../instance/instance.js";

/** A host that only has its identities renewed needs no login, and gets no tools. */
export function onlyRenews(instance: Instance): boolean {
  return Object.keys(instance.setting("ziti") ?? {}).join() === "renew";
}
