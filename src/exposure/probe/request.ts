// Sends one request over one new connection, and reports how it went. This is all that a probe ever puts on the wire:
// a GET with fixed headers, or no bytes at all. The connection is closed when the headers of the answer have come, so
// no body is read.

import { X509Certificate } from "node:crypto";
import { request as httpRequest } from "node:http";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectSecurely, type SecureContext } from "node:tls";
import { errnoOf } from "../../errors.js";
import type { Endpoint } from "../../formats/address.js";
import { VERSION } from "../../instance/package.js";
import { PROBE_AGENT } from "../../routes/probe-agent.js";
import type { Route } from "../../routes/route.js";

export const TIMEOUT_MS = 5000;
const MOST_HEADER_BYTES = 64 * 1024;
/** How long a bare connection must stay open. A server that forwards it closes it only when its own try has failed. */
const LINGER_MS = 300;
/** An address that is reserved for documentation, so that no address list takes the probe for a local caller. */
const STRANGER = "192.0.2.1";

export interface Request extends Pick<Route, "proxyProtocol"> {
  endpoint: Endpoint;
  tls?: { serverName: string; trusted?: SecureContext };
  /** Left out for a bare TCP connection. `forwardedProto` is set when the request imitates an HTTP proxy's. */
  http?: { host: string; path: string; forwardedProto?: string };
}

/** Each fits the sentence "127.0.0.1:3000 …". */
export const ERRORS = {
  refused: "refuses the connection",
  unreachable: "cannot be reached",
  timeout: `does not answer within ${TIMEOUT_MS / 1000} s`,
  closed: "closes the connection without an answer",
  handshake: "ends the TLS handshake",
  not_tls: "does not speak TLS",
  not_http: "does not speak HTTP",
  unsendable: "would be sent a Host or a path that HTTP does not allow",
  unasked: "answers with an HTTP error before it is asked anything",
};

export interface Answer {
  ms: number;
  status?: number;
  error?: keyof typeof ERRORS;
  location?: string;
  setsCookie?: boolean;
  /** The same for two answers that probably have the same content. */
  likeness?: string;
  certificate?: X509Certificate;
  /** OpenSSL's code for why the certificate's chain is not trusted. */
  untrusted?: string;
}

export const didNotConnect = ({ error }: Answer): boolean => error === "refused" || error === "unreachable";

/** The first bytes of a connection under HAProxy's PROXY protocol, for a call from the stranger to port 443. */
function proxyHeader(version: Request["proxyProtocol"]): Buffer {
  if (version === "v1") return Buffer.from(`PROXY TCP4 ${STRANGER} 127.0.0.1 50000 443\r\n`);
  const addresses = [...STRANGER.split(".").map(Number), 127, 0, 0, 1, 0xc3, 0x50, 0x01, 0xbb];
  return Buffer.concat([Buffer.from("\r\n\r\n\0\r\nQUIT\n"), Buffer.from([0x21, 0x11, 0, 12, ...addresses])]);
}

type Stage = "connecting" | "handshake" | "asking";
type Finish = (answer: Omit<Answer, "ms">) => void;

function errorAt(stage: Stage, cause: unknown): Answer["error"] {
  const code = errnoOf(cause) ?? "";
  if (stage === "connecting") return code === "ECONNREFUSED" ? "refused" : "unreachable";
  if (stage === "handshake") return /WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(code) ? "not_tls" : "handshake";
  return code.startsWith("HPE_") ? "not_http" : "closed";
}

function ask(socket: Socket, { host, path, forwardedProto }: NonNullable<Request["http"]>, finish: Finish): void {
  const headers = {
    host,
    "user-agent": `${PROBE_AGENT}/${VERSION}`,
    accept: "*/*",
    connection: "close",
    ...(forwardedProto && { "x-forwarded-for": STRANGER, "x-forwarded-proto": forwardedProto }),
  };
  httpRequest({ createConnection: () => socket, path, headers, maxHeaderSize: MOST_HEADER_BYTES })
    .on("response", ({ statusCode: status, headers: got }) => {
      const likeness = JSON.stringify([status, got["content-type"], got["content-length"], got.etag, got.location]);
      finish({ status, location: got.location, setsCookie: got["set-cookie"] !== undefined, likeness });
    })
    .on("error", (cause) => finish({ error: errorAt("asking", cause) }))
    .end();
}

/** Never rejects, and takes `TIMEOUT_MS` at most. */
export function send({ endpoint, tls, http, proxyProtocol }: Request): Promise<Answer> {
  // A route may hold anything, and Node throws on a port or a header that cannot be.
  if (!(endpoint.port > 0 && endpoint.port <= 65_535)) return Promise.resolve({ ms: 0, error: "unreachable" });
  if (http && /[^!-~]/.test(http.host + http.path)) return Promise.resolve({ ms: 0, error: "unsendable" });
  const start = performance.now();
  const elapsed = (): number => Math.round(performance.now() - start);
  return new Promise((resolve) => {
    const plain = connect(endpoint.port, endpoint.host);
    let socket: Socket = plain;
    let stage: Stage = "connecting";
    let seen: Pick<Answer, "certificate" | "untrusted"> = {};
    let timer = setTimeout(() => finish({ error: stage === "connecting" ? "unreachable" : "timeout" }), TIMEOUT_MS);
    function finish(answer: Partial<Answer>): void {
      clearTimeout(timer);
      resolve({ ms: elapsed(), ...seen, ...answer });
      socket.destroy();
      plain.destroy();
    }
    const fail = (cause: unknown): void => finish({ error: errorAt(stage, cause) });

    function linger(): void {
      const ms = elapsed();
      clearTimeout(timer);
      timer = setTimeout(() => finish({ ms }), Math.min(Math.max(LINGER_MS, 4 * ms), TIMEOUT_MS - ms));
      socket.once("data", (bytes: Buffer) =>
        finish(bytes.toString("latin1").startsWith("HTTP/") ? { error: "unasked" } : { ms }),
      );
      socket.once("close", fail);
    }
    function begin(): void {
      stage = "asking";
      if (http) ask(socket, http, finish);
      else linger();
    }
    function shakeHands({ serverName, trusted }: NonNullable<Request["tls"]>): void {
      stage = "handshake";
      // The certificate is judged afterwards, so that the answer can say what is wrong with it.
      const secure = connectSecurely({
        socket: plain,
        servername: isIP(serverName) ? undefined : serverName,
        secureContext: trusted,
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
      });
      socket = secure.on("error", fail).once("secureConnect", () => {
        const { raw } = secure.getPeerCertificate();
        const untrusted = secure.authorized ? undefined : String(secure.authorizationError);
        seen = { certificate: raw && new X509Certificate(raw), untrusted };
        begin();
      });
    }
    plain.on("error", fail).once("connect", () => {
      const next = (): void => (tls ? shakeHands(tls) : begin());
      if (proxyProtocol) plain.write(proxyHeader(proxyProtocol), (error) => (error ? fail(error) : next()));
      else next();
    });
  });
}
