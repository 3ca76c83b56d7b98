import type { Instance } from "./instance.js";

/** Keeps one value, such as an API client with its session, until the instance's settings change. */
export function perInstance<T extends object>(create: (instance: Instance) => T): (instance: Instance) => T {
  const values = new WeakMap<Instance, T>();
  return (instance) => {
    const value = values.get(instance) ?? create(instance);
    values.set(instance, value);
    return value;
  };
}
