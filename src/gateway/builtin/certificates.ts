import { createSecureContext, type SecureContext } from "node:tls";
import type { Authority } from "../../systems/proxy/authority-files.js";
import { issueLeaf } from "../../systems/proxy/authority.js";
import { hasLocalEnding, serviceHost } from "../../systems/proxy/service.js";

/** A wildcard service has any number of names. Past this many, the oldest certificate is forgotten. */
const MOST_KEPT = 1000;

type NameCallback = (name: string, done: (error: Error | null, context?: SecureContext) => void) => void;

/** Issues a name's certificate at its first handshake, and again when it is due. None is written to disk. */
export function certificatesOnDemand(authority: Authority): NameCallback {
  const kept = new Map<string, Promise<{ context: SecureContext; renewAt: number }>>();

  async function contextFor(name: string): Promise<SecureContext> {
    const pending = kept.get(name);
    const known = pending && (await pending.catch(() => undefined));
    if (known && known.renewAt > Date.now()) return known.context;
    const issued = issueLeaf(authority, [name]).then(({ cert, key, renewAt }) => ({
      context: createSecureContext({ cert, key }),
      renewAt,
    }));
    kept.delete(name);
    kept.set(name, issued);
    const [oldest] = kept.keys();
    if (kept.size > MOST_KEPT && oldest) kept.delete(oldest);
    return (await issued).context;
  }

  return (asked, done) => {
    const name = serviceHost.safeParse(asked).data ?? "";
    // A name with no service gets one too, so that its 404 can be read.
    if (name !== "localhost" && !hasLocalEnding(name)) return done(new Error("not a local name"));
    contextFor(name).then((context) => done(null, context), done);
  };
}
