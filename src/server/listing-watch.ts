import type { Instance } from "../instance/instance.js";
import type { Access } from "./access.js";
import { Catalogue } from "./catalogue.js";
import type { Runtime } from "./runtime.js";

const LOOK_EVERY_MS = 1000;

/** The names of a caller's tools, or undefined when the settings are too broken to list any. */
function toolNames(instance: Instance, access: Access): string | undefined {
  try {
    return new Catalogue(instance, access)
      .listed()
      .map(({ name }) => name)
      .join();
  } catch {
    return undefined;
  }
}

/** Calls `changed` whenever an edit of the settings changes which tools a caller has. Returns how to stop. */
export function watchListing(runtime: Runtime, access: Access, changed: () => unknown): () => void {
  let seen: { instance?: Instance } | undefined;
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;
  const compare = async (): Promise<void> => {
    const instance = await runtime.instance();
    // The first look works out no list, since a client that has just connected is waiting for its own.
    seen ??= { instance };
    if (stopped || instance === seen.instance) return;
    const names = toolNames(instance, access);
    if (names === undefined) return;
    const earlier = seen.instance && toolNames(seen.instance, access);
    seen = { instance };
    if (names !== earlier) await changed();
  };
  const look = async (): Promise<void> => {
    // Broken settings change no list, since every call reports them. A client that began with them has no list yet.
    await compare().catch(() => (seen ??= {}));
    if (!stopped) timer = setTimeout(() => void look(), LOOK_EVERY_MS).unref();
  };
  void look();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
