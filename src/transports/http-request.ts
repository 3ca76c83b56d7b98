import type { IncomingMessage, ServerResponse } from "node:http";
import { isLoopback, normalizeHost } from "../formats/address.js";
import type { ServeSettings } from "../instance/serve-settings.js";
import { LIMITS } from "../limits.js";

/** A request that is turned away before it reaches MCP. */
export class HttpRefusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function sendRefusal(response: ServerResponse, { status, message }: HttpRefusal): void {
  if (status === 401) response.setHeader("www-authenticate", 'Bearer realm="netwright"');
  response.writeHead(status, { "content-type": "application/json" });
  response.end(
    JSON.stringify({ jsonrpc: "2.0", id: null, error: { code: status === 400 ? -32_700 : -32_000, message } }),
  );
}

/** A web page must not reach the server through a name that its author controls (DNS rebinding), or from its own origin. */
export function checkHostAndOrigin({ headers, socket }: IncomingMessage, settings: ServeSettings): void {
  const own = [settings.host, socket.localAddress?.replace(/^::ffff:/, "") ?? "", ...settings.allowedHosts].map(
    normalizeHost,
  );
  const isOwn = (url: URL | null): boolean => {
    const host = url && !url.username ? normalizeHost(url.hostname) : "";
    return host !== "" && (isLoopback(host) || own.includes(host));
  };
  if (!isOwn(URL.parse(`http://${headers.host ?? ""}`))) {
    throw new HttpRefusal(
      403,
      "This Host is not allowed. The owner can add it to serve.allowedHosts in netwright.yaml.",
    );
  }
  const { origin } = headers;
  if (origin !== undefined && !isOwn(URL.parse(origin)) && !settings.allowedOrigins.includes(origin)) {
    throw new HttpRefusal(
      403,
      "This Origin is not allowed. The owner can add it to serve.allowedOrigins in netwright.yaml.",
    );
  }
}

export async function readJsonBody(request: IncomingMessage): Promise<unknown> {
  const tooLarge = (): HttpRefusal => {
    // Discarded, not cut off: a client that is still sending would see a reset in place of the answer.
    request.resume();
    return new HttpRefusal(413, `The body is larger than ${LIMITS.requestBytes} bytes.`);
  };
  if (Number(request.headers["content-length"]) > LIMITS.requestBytes) throw tooLarge();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += Buffer.byteLength(chunk);
    if (size > LIMITS.requestBytes) break;
    chunks.push(chunk);
  }
  if (size > LIMITS.requestBytes) throw tooLarge();
  try {
    return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  } catch {
    throw new HttpRefusal(400, "The body is not JSON.");
  }
}
