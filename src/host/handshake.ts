import { X509Certificate } from "node:crypto";
import { connect, isIP } from "node:net";
import { Duplex } from "node:stream";
import { connect as connectSecurely, rootCertificates } from "node:tls";
import type { Endpoint } from "../formats/address.js";
import { readText } from "../instance/files.js";

export interface HandshakeAnswer {
  /** What the port answered a TLS hello with. `other` is anything else, such as an HTTP error or a closed connection. */
  speaks: "tls" | "ssh" | "other" | "nothing";
  certificate?: X509Certificate;
  /** OpenSSL's code for why the certificate's chain is not trusted. Its name is not checked. */
  untrusted?: string;
}

const SYSTEM_BUNDLES = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/** The CAs that this machine trusts, which Go programs use and Node does not. */
export async function systemAuthorities(sslCertFile?: string): Promise<string[]> {
  for (const path of sslCertFile ? [sslCertFile] : SYSTEM_BUNDLES) {
    const bundle = await readText(path).catch(() => undefined);
    if (bundle) return [bundle.text];
  }
  return [...rootCertificates];
}

function protocolOf(reply: Buffer): HandshakeAnswer["speaks"] {
  // A TLS record that is a handshake or an alert.
  if (reply[0] === 0x16 || reply[0] === 0x15) return "tls";
  return reply.toString("latin1").startsWith("SSH-") ? "ssh" : "other";
}

/** Opens a TLS handshake and ends it there. No request is sent. */
export function shakeHands(
  { host, port }: Endpoint,
  { serverName, authorities = [] }: { serverName: string; authorities?: string[] },
  timeoutMs = 3000,
): Promise<HandshakeAnswer> {
  return new Promise((resolve) => {
    const socket = connect({ host, port });
    // TLS runs over a stream of our own, so that the first bytes of a reply that is not TLS can be seen.
    const bridge = new Duplex({ read() {}, write: (chunk: Buffer, _encoding, done) => void socket.write(chunk, done) });
    const secure = connectSecurely({
      socket: bridge,
      servername: isIP(serverName) ? undefined : serverName,
      ca: authorities,
      allowPartialTrustChain: true,
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    let speaks: HandshakeAnswer["speaks"] | undefined;
    const finish = (answer: HandshakeAnswer): void => {
      clearTimeout(timer);
      resolve(answer);
      secure.destroy();
      socket.destroy();
    };
    const failed = (): void => finish({ speaks: speaks ?? "other" });
    const timer = setTimeout(() => finish({ speaks: speaks ?? "nothing" }), timeoutMs);
    socket.on("data", (chunk: Buffer) => {
      speaks ??= protocolOf(chunk);
      if (speaks === "tls") bridge.push(chunk);
      else failed();
    });
    socket.on("error", failed).on("end", () => bridge.push(null));
    bridge.on("error", failed);
    secure.on("error", failed).on("close", failed);
    secure.once("secureConnect", () => {
      const { raw } = secure.getPeerCertificate();
      const untrusted = secure.authorized ? undefined : String(secure.authorizationError);
      finish({ speaks: "tls", certificate: raw && new X509Certificate(raw), untrusted });
    });
  });
}
