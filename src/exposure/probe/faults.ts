// Explains a request that failed. An answer alone seldom names its cause: a proxy turns a dead backend into a 502 or a
// 404, and a 400 may mean anything. So the request is sent again from each hop, the innermost first, and where it
// still fails, once more with one thing changed. The change that makes it pass is the cause.

import { isIP } from "node:net";
import { joinHostPort } from "../../formats/address.js";
import { hostNameOf } from "../../routes/match.js";
import { certificateFaults } from "../certificates.js";
import type { Plan, Sent } from "./plan.js";
import { type Answer, didNotConnect, ERRORS, type Request } from "./request.js";
import type { Sender } from "./sender.js";

export interface Fault {
  code:
    | "no_backend"
    | "no_answer"
    | "server_error"
    | "certificate"
    | "handshake"
    | "redirect_loop"
    | "host_refused"
    | "proxy_protocol"
    | "wrong_server"
    | "turned_away"
    | "not_found";
  detail: string;
  fix: string;
  /** The row may well work for those who are meant to use it, so it does not count as down. */
  mayBeMeant?: boolean;
}

/** One request and its answer. `sent` is left out for a request to the entry. */
export interface Exchange {
  request: Request;
  answer: Answer;
  sent?: Sent;
}

const addressOf = ({ endpoint }: Request): string => joinHostPort(endpoint.host, endpoint.port);
const senderOf = ({ sent }: Exchange): string => sent?.route.connector ?? sent?.route.hops.at(-1) ?? "a visitor";

/** A request for a password is an answer like any other. */
export const isAccepted = ({ error, status = 200 }: Answer): boolean =>
  !error && (status < 400 || status === 401 || status === 407);

/** What the caller would find wrong with the certificate. A connector that checks none finds nothing. */
export function certificateFault({ row }: Plan, { request, answer, sent }: Exchange): Fault | undefined {
  const verify = sent
    ? sent.handshake?.verify
    : { fix: "Renew the certificate, or get one for that name from a trusted CA." };
  const { certificate, untrusted } = answer;
  if (!certificate || !request.tls || !verify) return undefined;
  const { serverName } = request.tls;
  const isOwnIssuer = sent?.handshake?.verify?.ownIssuer?.test(certificate.issuer);
  // A row that takes any name has an address for its entry, and no certificate is expected to have that.
  const name = !sent && row.listener && isIP(serverName) ? undefined : serverName;
  const faults = certificateFaults(certificate, name, isOwnIssuer ? undefined : untrusted);
  if (faults.length === 0) return undefined;
  // A proxy on this machine may have a certificate that only the connector in front of it is meant to accept.
  const mayBeMeant = !sent && row.listener !== undefined && Date.parse(certificate.validTo) > Date.now();
  const detail = `The certificate of ${sent ? addressOf(request) : serverName} ${faults.join(", and ")}.`;
  return { code: "certificate", detail, fix: verify.fix, mayBeMeant };
}

async function proxyProtocolFault(sender: Sender, exchange: Exchange): Promise<Fault | undefined> {
  const { request, sent } = exchange;
  const sends = request.proxyProtocol !== undefined;
  const other = await sender.send({ ...request, proxyProtocol: sends ? undefined : "v1" });
  if (other.error ?? other.status === 400) return undefined;
  const [address, from] = [addressOf(request), senderOf(exchange)];
  if (sends) {
    const detail = `${from} sends the PROXY protocol, which ${address} does not expect.`;
    const fix = "Remove proxyProtocolVersion from the route, or have that listener accept the PROXY protocol.";
    return { code: "proxy_protocol", detail, fix };
  }
  const detail = `${address} expects the PROXY protocol, which ${from} does not send.`;
  const fix = "Set proxyProtocolVersion on the route in front, or lead it to a listener without the PROXY protocol.";
  return { code: "proxy_protocol", detail, fix, mayBeMeant: !sent };
}

async function tlsFault(sender: Sender, exchange: Exchange): Promise<Fault | undefined> {
  const { request, answer, sent } = exchange;
  const address = addressOf(request);
  const fix = sent?.route.handshake?.fix ?? "Use the other of http:// and https:// for that port.";
  if (answer.error === "not_tls") {
    return {
      code: "handshake",
      detail: `${address} does not speak TLS, but ${senderOf(exchange)} connects with it.`,
      fix,
    };
  }
  if (request.tls || !request.http) return undefined;
  const secure = await sender.send({ ...request, tls: { serverName: hostNameOf(request.http.host) } });
  const detail = `${address} speaks TLS, but ${senderOf(exchange)} connects with plain HTTP.`;
  return secure.certificate && { code: "handshake", detail, fix };
}

/** Development servers refuse every Host but their own address, as a guard against DNS rebinding. */
async function hostFault(sender: Sender, { request }: Exchange): Promise<Fault | undefined> {
  const { endpoint, http } = request;
  if (!http) return undefined;
  const own = await sender.send({ ...request, http: { ...http, host: `localhost:${endpoint.port}` } });
  if (!isAccepted(own) && own.status !== 404) return undefined;
  const name = hostNameOf(http.host);
  return {
    code: "host_refused",
    detail: `${addressOf(request)} refuses the Host ${name}, and accepts localhost.`,
    fix: `Add ${name} to the backend's list of hosts (server.allowedHosts in Vite, ALLOWED_HOSTS in Django), or have the route send localhost: hostHeader, hostHeaderRewrite or httpHostHeader.`,
  };
}

/** What the answer says by itself. */
function plainFault({ row }: Plan, exchange: Exchange): Fault {
  const { request, answer, sent } = exchange;
  const { error, status = 0 } = answer;
  const place = sent ? addressOf(request) : row.entry;
  if (error === "handshake") {
    const fix = sent?.handshake?.nameFix ?? "Check that it serves that name, and asks for no client certificate.";
    return { code: "handshake", detail: `${place} ${ERRORS[error]} for ${request.tls?.serverName}.`, fix };
  }
  if (error && didNotConnect(answer)) {
    const fix = sent ? "Start the backend, or point the route at the port that it uses." : "Start what serves it.";
    return { code: "no_backend", detail: `${place} ${ERRORS[error]}.`, fix };
  }
  if (error) return { code: "no_answer", detail: `${place} ${ERRORS[error]}.`, fix: "Read the backend's log." };
  const detail = `${place} answers ${status}`;
  if (status >= 500) return { code: "server_error", detail: `${detail}.`, fix: "Read the log of what answers there." };
  if (status === 404) {
    const fix = "Check the route's path. If the backend has no page there, name one under probe.paths.";
    return { code: "not_found", detail: `${detail} for ${request.http?.path}.`, fix, mayBeMeant: true };
  }
  if (status !== 403) return { code: "turned_away", detail: `${detail}.`, fix: "Read its log.", mayBeMeant: true };
  return {
    code: "turned_away",
    detail: `${detail}, so an address list or a like rule turns ${senderOf(exchange)} away.`,
    fix: "Check its allow and deny rules. Behind a connector, every caller has the connector's address.",
    mayBeMeant: true,
  };
}

/** Why this one exchange failed. `isBackend`: no router lies behind it, so another Host reaches nothing else. */
async function explain(sender: Sender, plan: Plan, exchange: Exchange, isBackend: boolean): Promise<Fault> {
  const { error, status = 0 } = exchange.answer;
  const isNear = exchange.sent !== undefined || plan.row.listener !== undefined;
  const isGarbled = status === 400 || (error !== undefined && error !== "timeout" && !didNotConnect(exchange.answer));
  let fault = isNear && isGarbled && exchange.request.http ? await proxyProtocolFault(sender, exchange) : undefined;
  if (error === "unasked" && exchange.request.proxyProtocol) fault = await proxyProtocolFault(sender, exchange);
  if (isGarbled) fault ??= await tlsFault(sender, exchange);
  if (isBackend && [400, 403, 421].includes(status)) fault ??= await hostFault(sender, exchange);
  return fault ?? plainFault(plan, exchange);
}

/** The cause of a failed exchange. `hops` are those behind it that may be asked, the outermost first. */
export async function findFault(sender: Sender, plan: Plan, failed: Exchange, hops: readonly Sent[]): Promise<Fault> {
  const isBackend = ({ sent }: Exchange): boolean => sent?.route === plan.row.routes.at(-1) && !plan.row.unroutedAt;
  const { status, error } = failed.answer;
  // A second wait for a backend that hangs would tell nothing new, and only a distant server hides one behind a 404.
  const worthAsking = error !== "timeout" && (status !== 404 || (!failed.sent && !plan.row.listener));
  let innerStatus: number | undefined;
  for (const sent of worthAsking ? hops.toReversed() : []) {
    const request = await sender.asSent(plan, sent);
    const inner = { request, sent, answer: await sender.send(request) };
    innerStatus = inner.answer.status;
    const refusedCertificate = certificateFault(plan, inner);
    if (refusedCertificate) return refusedCertificate;
    const failsToo = !isAccepted(inner.answer) && (innerStatus !== 404 || status === 404);
    if (failsToo) return explain(sender, plan, inner, isBackend(inner));
  }
  if (status === 404 && innerStatus !== undefined) {
    const detail = `${plan.row.entry} answers 404, but its target answers ${innerStatus}, so the request does not get there.`;
    return {
      code: "wrong_server",
      detail,
      fix: `Check where ${plan.host} points in DNS, and read the connector's log.`,
    };
  }
  return explain(sender, plan, failed, isBackend(failed));
}
