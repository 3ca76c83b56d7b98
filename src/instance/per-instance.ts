import { cached } from "../formats/maps.js";
import type { Instance } from "./instance.js";

/** Keeps one value, such as an API client with its session, until the instance's settings change. */
export function perInstance<T extends object>(create: (instance: Instance) => T): (instance: Instance) => T {
  const values = new WeakMap<Instance, T>();
  return (instance) => cached(values, instance, () => create(instance));
}
