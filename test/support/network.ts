import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import { buffer } from "node:stream/consumers";

// The system hands out ports from 32768 up, so one found free there can be taken before it is used. Each test process
// takes its ports from blocks below that, and reserves a block by listening on its first port.
// No port in this range is one that netwright treats as special.
const [FIRST_PORT, BLOCK_SIZE, BLOCKS] = [20_300, 50, 130];
const reserved: number[] = [];

async function binds(server: Server, port: number, host: string) {
  try {
    return Boolean(await once(server.listen(port, host), "listening"));
  } catch (error) {
    if (error.code === "EADDRINUSE") return false;
    throw error;
  }
}

async function nextPort(): Promise<number> {
  while (reserved.length === 0) {
    const first = FIRST_PORT + BLOCK_SIZE * randomInt(BLOCKS);
    if (await binds(createServer().unref(), first, "127.0.0.1"))
      for (let port = first + 1; port < first + BLOCK_SIZE; port++) reserved.push(port);
  }
  return reserved.shift();
}

/** An HTTP server on a free loopback port. */
export async function listen(handler?: RequestListener, host = "127.0.0.1") {
  const server = createServer(handler);
  while (!(await binds(server, await nextPort(), host)));
  const { port } = server.address();
  return {
    server,
    port,
    url: `http://${host.includes(":") ? `[${host}]` : host}:${port}`,
    close: () =>
      new Promise<void>((done) => {
        server.close(() => done());
        server.closeAllConnections();
      }),
  };
}

/** A port that nothing listens on, and that no other test is given. */
export async function freePort(): Promise<number> {
  const { port, close } = await listen();
  await close();
  return port;
}

export interface FakeRequest {
  method: string;
  path: string;
  query: URLSearchParams;
  headers: Record<string, string>;
  text: string;
  /** Undefined when the body is not JSON. */
  json: any;
}

export interface FakeReply {
  status?: number;
  headers?: Record<string, string>;
  json?: unknown;
  text?: string | Uint8Array;
  /** Cuts the connection instead of answering. */
  reset?: boolean;
}

/** A request listener for the fake of an API. Each request is added to `requests`. */
export function fakeApi(
  answer: (request: FakeRequest) => FakeReply | Promise<FakeReply>,
  requests: FakeRequest[] = [],
): RequestListener {
  return async (incoming, response) => {
    const url = new URL(incoming.url, "http://fake");
    const text = (await buffer(incoming).catch(() => "")).toString();
    let json;
    try {
      json = JSON.parse(text);
    } catch {}
    const request = {
      method: incoming.method,
      path: url.pathname,
      query: url.searchParams,
      headers: incoming.headers,
      text,
      json,
    };
    requests.push(request);
    const reply = await answer(request);
    if (reply.reset) return void response.destroy();
    const type = reply.json === undefined ? {} : { "content-type": "application/json" };
    response.writeHead(reply.status ?? 200, { ...type, ...reply.headers });
    response.end(reply.json === undefined ? reply.text : JSON.stringify(reply.json));
  };
}
