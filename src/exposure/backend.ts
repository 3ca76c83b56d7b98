// The last hop of a trace: whether something listens at the backend, and whether it would complete the connector's
// handshake. The backend is never sent the traced request.

import { isTargetAllowed } from "../changes/guard/targets.js";
import { type Endpoint, joinHostPort } from "../formats/address.js";
import { type HandshakeAnswer, shakeHands, systemAuthorities } from "../host/handshake.js";
import { isListening } from "../host/sockets.js";
import { readText } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import type { Handshake } from "../routes/route.js";
import { type Arrival, brokenHop, type Hop, okHop, unknownHop } from "../systems/trace-source.js";
import { certificateFaults } from "./certificates.js";

const ok = (detail: string): Hop => okHop("backend", detail);
const unknown = (detail: string): Hop => unknownHop("backend", detail);
const broken = (detail: string, fix: string): Hop => brokenHop("backend", detail, fix);

function judgeCertificate(
  address: string,
  { certificate, untrusted }: HandshakeAnswer,
  { serverName, verify, nameFix }: Handshake & { serverName: string },
  caIsMissing: boolean,
): Hop {
  if (!certificate) {
    const fix = nameFix ?? "Check that the backend serves that name, and that it asks for no client certificate.";
    return broken(`${address} speaks TLS, but ends the handshake for ${serverName}.`, fix);
  }
  if (!verify) return ok(`${address} speaks TLS, and any certificate is accepted.`);
  const subject = `The certificate of ${address}`;
  const ownIssuer = verify.ownIssuer?.test(certificate.issuer);
  const faults = certificateFaults(certificate, serverName, caIsMissing || ownIssuer ? undefined : untrusted);
  if (faults.length > 0) return broken(`${subject} ${faults.join(", and ")}.`, verify.fix);
  if (!untrusted) return ok(`${address} speaks TLS, with a trusted certificate for ${serverName}.`);
  if (caIsMissing) return unknown(`${subject} was not checked, because ${verify.caFile} cannot be read here.`);
  return unknown(`${subject} has the right name and dates, but only the connector has its CA.`);
}

/** Whether a backend that listens speaks what its connector does, and has a certificate that it would accept. */
async function checkHandshake(instance: Instance, endpoint: Endpoint, handshake: Handshake): Promise<Hop> {
  const { tls, verify, fix, serverName = endpoint.host } = handshake;
  const address = joinHostPort(endpoint.host, endpoint.port);
  const ownCa = verify?.caFile ? await readText(instance.path(verify.caFile)).catch(() => undefined) : undefined;
  const authorities = verify && [...(await systemAuthorities(instance.env.SSL_CERT_FILE)), ownCa?.text ?? ""];
  const answer = await shakeHands(endpoint, { serverName, authorities });
  const expected = `the route connects with ${tls ? "TLS" : "plain HTTP"}`;
  if (answer.speaks === "ssh") {
    return broken(`${address} is an SSH server, but ${expected}.`, "Point the route at the port of the web server.");
  }
  if (answer.speaks === "tls") {
    if (!tls) return broken(`${address} speaks TLS, but ${expected}.`, fix);
    return judgeCertificate(address, answer, { ...handshake, serverName }, Boolean(verify?.caFile) && !ownCa);
  }
  if (!tls) return ok(`Something listens on ${address}, without TLS.`);
  const found = answer.speaks === "nothing" ? "does not answer a TLS handshake" : "does not speak TLS";
  return broken(`${address} ${found}, but ${expected}.`, fix);
}

async function checkBackend(instance: Instance, { endpoint: backend, handshake }: Arrival): Promise<Hop> {
  const address = joinHostPort(backend.host, backend.port);
  if (!isTargetAllowed(instance, backend)) {
    return unknown(`${address} was not probed, since guard.allowTargets does not cover it.`);
  }
  const candidates = backend.host === "localhost" ? ["127.0.0.1", "::1"] : [backend.host];
  const listens = await Promise.all(candidates.map((host) => isListening({ host, port: backend.port }, 3000)));
  const host = candidates[listens.indexOf(true)];
  if (host === undefined) {
    return broken(`Nothing listens on ${address}.`, "Start the backend, or point the route at the port that it uses.");
  }
  if (!handshake) return ok(`Something listens on ${address}.`);
  return checkHandshake(instance, { host, port: backend.port }, { serverName: backend.host, ...handshake });
}

/** The last hop of a trace. One backend that works is enough. */
export async function backendHop(instance: Instance, arrivals: readonly Arrival[]): Promise<Hop> {
  const verdicts = await Promise.all(arrivals.map((arrival) => checkBackend(instance, arrival)));
  const status = (["ok", "unknown"] as const).find((best) => verdicts.some((each) => each.status === best)) ?? "broken";
  const deciding = verdicts.filter((each) => each.status === status);
  const detail = deciding.map((each) => each.detail).join(" ");
  return { hop: "backend", status, detail, fix: deciding[0]?.fix };
}
