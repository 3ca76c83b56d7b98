import type { Context } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { coversHost, hostNameOf } from "../../routes/match.js";
import { gatewayStatus } from "./gateway-control.js";
import { clientHeader, type Route } from "./service.js";

const INSTEAD = "Use a password, or a share, which also reads frp's PROXY protocol.";

/**
 * The header from which a route must take its client's address: the one that every tunnel in front of
 * it sets. With no tunnel in front, it is the one that was `given`, if any. Throws when an address could be forged.
 */
export async function clientHeaderFor(
  context: Context,
  host: string,
  given: Route["clientHeader"],
): Promise<Route["clientHeader"]> {
  const { httpPort, httpsPort } = await gatewayStatus(context.instance);
  const { routes, unread } = await context.registry.routesTo(context, [httpPort, httpsPort]);
  if (unread[0])
    throw new Failure(
      "unavailable",
      `What leads to ${host} is not known, so neither is who its clients are. ${unread[0]}`,
    );
  const inFront = routes.filter(({ host: sent }) => {
    const name = sent === undefined || sent.includes("*") ? (sent ?? "*") : hostNameOf(sent);
    return coversHost(name, host) || coversHost(host, name);
  });
  const [first] = inFront;
  if (!first) return given;
  const header = clientHeader.safeParse(first.tellsClient).data;
  const other = inFront.find(({ tellsClient }) => !header || tellsClient !== header);
  if (!other) return header;
  const why =
    header && clientHeader.safeParse(other.tellsClient).success
      ? `${first.hops[0]} and ${other.hops[0]} both lead to it, and each passes on the other's header as a client wrote it`
      : `${other.hops[0]} leads to it, and does not vouch for the client's address`;
  throw new Failure(
    "invalid_input",
    `Neither "allowFrom" nor a limit for each client can work on ${host}: ${why}.`,
    INSTEAD,
  );
}
