import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type IncomingMessage, request as plainRequest, type RequestListener } from "node:http";
import { request as secureRequest } from "node:https";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { connect } from "./agent.js";
import { newInstance, type TestInstance } from "./instance.js";
import { listen } from "./network.js";

export interface Sent {
  method?: string;
  headers?: Record<string, string | string[]>;
  body?: string | Buffer;
  /** Over HTTPS, verified against the instance's CA. */
  secure?: boolean;
  agent?: object;
}

/** Sends requests to a running gateway. `url` is `host/path`, and the path goes out exactly as it is written. */
export function gatewayClient({ httpPort, httpsPort, caCertificate }) {
  const ca = readFileSync(caCertificate, "utf8");
  function begin(url: string, { method, headers, secure, agent = false }: Sent = {}) {
    const [, host, path] = /^([^/]*)(.*)$/s.exec(url);
    const options = { host: "127.0.0.1", path: path || "/", method, headers: { host, ...headers }, agent };
    return secure
      ? secureRequest({ ...options, port: httpsPort, servername: host, ca })
      : plainRequest({ ...options, port: httpPort });
  }
  async function open(url: string, sent: Sent = {}): Promise<IncomingMessage> {
    const request = begin(url, { method: sent.body === undefined ? "GET" : "POST", ...sent });
    return (await once(request.end(sent.body), "response"))[0];
  }
  async function send(url: string, sent?: Sent) {
    const response = await open(url, sent);
    const bytes = await buffer(response);
    const text = bytes.toString();
    const json = response.headers["content-type"] === "application/json" && text ? JSON.parse(text) : undefined;
    return { status: response.statusCode, headers: response.headers, bytes, text, json };
  }
  return { httpPort, httpsPort, ca, begin, open, send };
}

/** Starts the instance's gateway through an MCP client. It is stopped when the instance is removed. */
export async function startGateway(instance: TestInstance) {
  const agent = await connect(instance);
  instance.beforeRemoval(() => agent.call("proxy_stop"));
  await agent.call("proxy_start");
  const status = await agent.call("proxy_status");
  return { instance, agent, status, ...gatewayClient(status) };
}

export const FREE_PORTS = { httpPort: 0, httpsPort: 0 };

/** A gateway on free ports, for the running test. */
export function newGateway(settings: object = {}, env?: Record<string, string>) {
  return startGateway(newInstance({ gateway: { ...FREE_PORTS, ...settings } }, env));
}

/** Answers with what it was sent. */
export function echo(name = "backend"): RequestListener {
  return async (request, response) => {
    const body = await buffer(request).catch(() => Buffer.alloc(0));
    const { method, url, headers } = request;
    const sha256 = createHash("sha256").update(body).digest("hex");
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ name, method, url, headers, bytes: body.length, sha256 }));
  };
}

/** A backend for the running test. */
export async function newBackend(handler = echo(), host?: string) {
  const backend = await listen(handler, host);
  onTestFinished(() => backend.close());
  return backend;
}
