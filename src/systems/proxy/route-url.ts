import { resolvesToLoopback } from "../../host/name-resolution.js";
import type { Instance } from "../../instance/instance.js";
import { gatewayStatus } from "./gateway-control.js";

function originOf(scheme: "http" | "https", host: string, port: number): string {
  return `${scheme}://${host}${port === (scheme === "http" ? 80 : 443) ? "" : `:${port}`}`;
}

function unresolved(host: string): string {
  const cure = host.startsWith("*.")
    ? "A hosts file takes no wildcard: add each name to it, or use a local DNS server."
    : 'The owner can add it to the hosts file with "netwright hosts sync".';
  return host.endsWith(".localhost")
    ? `Browsers and curl resolve ${host} by themselves, but other programs on this machine cannot. ${cure}`
    : `This machine does not resolve ${host} to the gateway. ${cure}`;
}

/** A route's URLs for a result, and a warning if they lead nowhere. A port that is not chosen yet gives no URL. */
export async function urlsOf(
  instance: Instance,
  { host, path }: { host: string; path: string },
): Promise<{ details: { url?: string; httpsUrl?: string }; warnings: string[] }> {
  const [{ httpPort, httpsPort }, resolves] = await Promise.all([
    gatewayStatus(instance),
    resolvesToLoopback(host.replace("*", "any")),
  ]);
  const url = (scheme: "http" | "https", port: number): string | undefined =>
    port === 0 ? undefined : originOf(scheme, host, port) + encodeURI(path).replaceAll("%25", "%");
  return {
    details: { url: url("http", httpPort), httpsUrl: url("https", httpsPort) },
    warnings: resolves ? [] : [unresolved(host)],
  };
}
