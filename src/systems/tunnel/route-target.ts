import { isIP } from "node:net";
import { isAbsolute } from "node:path";
import type { Context } from "../../changes/context.js";
import { checkServedPath } from "../../changes/guard/files.js";
import { checkFeature, guardOf } from "../../changes/guard/guard.js";
import { checkSocketTarget, checkTarget } from "../../changes/guard/targets.js";
import { Failure } from "../../errors.js";
import { type Endpoint, joinHostPort, normalizeHost, splitHostPort } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Handshake } from "../../routes/route.js";
import { maskSecrets } from "../../secrets/mask.js";

export interface Address extends Endpoint {
  scheme: string;
}

const ADDRESS = /^([a-z][a-z+]*):\/\/(?:[^/?#\s]*@)?(\[[^\]]+\]|[^/?#:@\s\\]+)(?::(\d{1,5}))?(?=[/?#]|$)/i;
const USUAL_PORTS = new Map(Object.entries({ http: 80, https: 443, "https+insecure": 443 }));

/** The address in a service as someone else wrote it, if it has one. */
export function addressIn(service: string): Address | undefined {
  const [, written = "", name = "", digits] = ADDRESS.exec(service) ?? [];
  const scheme = written.toLowerCase();
  const [host, port] = [normalizeHost(name), digits ? Number(digits) : USUAL_PORTS.get(scheme)];
  return host && port && port <= 65_535 ? { scheme, host, port } : undefined;
}

export function endpointIn(service: string): Endpoint | undefined {
  const address = addressIn(service);
  return address && { host: address.host, port: address.port };
}

export function addressText({ scheme, host, port }: Address): string {
  return `${scheme}://${joinHostPort(host, port)}`;
}

/** How a connector opens an HTTP service. With `trustFix` it checks the certificate, and that is what to do if it refuses. */
export function handshakeFor(service: string, trustFix?: string): Handshake | undefined {
  const address = addressIn(service);
  if (!address?.scheme.startsWith("http")) return undefined;
  const tls = address.scheme !== "http";
  const fix = `Change the route's service to ${addressText({ ...address, scheme: tls ? "http" : "https" })}.`;
  return { tls, fix, verify: tls && trustFix ? { fix: trustFix } : undefined };
}

/** The service of a new route. Write it with `addressText`, so that the system gets what the guard has seen. */
export function parseAddress(service: string, schemes: readonly string[], otherForms = ""): Address {
  if (service.length > 1000) throw new Failure("too_large", '"service" is over 1000 characters.');
  const address = /^[^@?#]*\/\/[^/@?#]*\/?$/.test(service) ? addressIn(service) : undefined;
  if (address && schemes.includes(address.scheme) && (isIP(address.host) || /^\w[\w.-]*$/.test(address.host))) {
    return address;
  }
  const message = `"service" must be a scheme, a host and a port, as in "${schemes[0]}://localhost:3000", and nothing more.`;
  throw new Failure("invalid_input", message, `This tunnel's schemes are: ${schemes.join(", ")}.${otherForms}`);
}

/** A path prefix without its final slash, of characters that mean nothing in an expression or a template. */
export function parsePathPrefix(path = "/"): string {
  const segments = path.replace(/\/$/, "").split("/").slice(1);
  const plain = (segment: string): boolean => /^(?!\.\.?$)[\p{L}\p{M}\p{N}_.~@+=,:-]+$/u.test(segment);
  if (path.length <= 1000 && path.startsWith("/") && segments.every(plain)) return `/${segments.join("/")}`;
  const message = '"path" must be a plain prefix such as "/api", of letters, digits and _ . ~ @ + = , : -';
  throw new Failure("invalid_input", `${message} in at most 1000 characters.`, '"/api" already covers all below it.');
}

export const FILES = "files:";

/** The real path of a folder or file that a new route serves. */
export async function checkServedFiles({ instance }: Context, path: string): Promise<string> {
  checkFeature(instance, "tunnel.files", "This route would serve files of this machine.");
  if (!isAbsolute(path) || /\p{Cc}/u.test(path)) {
    throw new Failure("invalid_input", `"service" needs a full path, as in "${FILES}/srv/www".`);
  }
  return checkServedPath(path, [instance.dir]);
}

/** Holds a service that an undo puts back to the guard, unless it is the `present` one. It may be as anyone wrote it. */
export async function checkRestoredService(context: Context, service: string, present?: string): Promise<void> {
  if (service === present) return;
  if (service.startsWith(FILES)) await checkServedFiles(context, service.slice(FILES.length));
  else if (service.startsWith("file://")) await checkServedFiles(context, service.slice("file://".length));
  else if (service.startsWith("unix:")) checkSocketTarget(context.instance, service.slice("unix:".length));
  else if (service === "socks") {
    checkFeature(context.instance, "tunnel.socks-proxy", "With socks, callers choose the hosts that they reach.");
  } else {
    const endpoint = endpointIn(service) ?? splitHostPort(service);
    if (endpoint) await checkTarget(context, endpoint);
  }
}

/** A name that the service draws at random cannot be held to `guard.allowHosts`, so the guard must allow it as a feature. */
export function checkAssignedHost(instance: Instance, chooser: string): void {
  if (!guardOf(instance).allowHosts) return;
  const why = `${chooser} chooses this route's host name, so it cannot be held to guard.allowHosts.`;
  checkFeature(instance, "tunnel.assigned-host", why);
}

/** A service that someone else wrote may have a password in its URL. */
export function shownService(service: string): string {
  return String(maskSecrets(service));
}
