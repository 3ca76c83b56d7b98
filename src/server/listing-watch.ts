import type { Instance } from "../instance/instance.js";
import type { Access } from "./access.js";
import { Catalogue } from "./catalogue.js";
import type { Runtime } from "./runtime.js";

const LOOK_EVERY_MS = 1000;

/** Calls `changed` whenever an edit of the settings changes which tools a caller has. Returns how to stop. */
export function watchListing(runtime: Runtime, access: Access, changed: () => unknown): () => void {
  let seen: { instance?: Instance; names?: string } | undefined;
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;
  const compare = async (): Promise<void> => {
    const instance = await runtime.instance();
    if (stopped || instance === seen?.instance) return;
    const earlier = seen;
    const tools = new Catalogue(instance, access).listed();
    seen = { instance, names: tools.map(({ name }) => name).join() };
    if (earlier && earlier.names !== seen.names) await changed();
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
