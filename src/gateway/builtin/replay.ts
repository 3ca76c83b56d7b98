import { createServer } from "node:http";
import { duplexPair } from "node:stream";
import { Failure } from "../../errors.js";
import { routeName } from "../../systems/proxy/route-kind.js";
import type { Captured, Captures, Visit } from "../engine.js";
import { type Capture, MOST_CAPTURED } from "./capture.js";
import type { Exchange } from "./exchange.js";
import { messageHead } from "./headers.js";
import type { LiveRoute } from "./live-routes.js";
import type { Router } from "./router.js";

/** The caller holds the write lock meanwhile. */
const MOST_WAIT_MS = 30_000;
/** How the original was framed. The copy has a Host and a length of its own. */
const FRAMING = /^(:.*|host|content-length|transfer-encoding|expect|upgrade)$/i;

function requestText({ visit: { method, url, rawHeaders }, origin, body }: Capture): Buffer {
  const kept = rawHeaders.filter((_, index) => !FRAMING.test(rawHeaders[index - (index % 2)] ?? ""));
  const length = body.bytes.length > 0 ? ["content-length", String(body.bytes.length)] : [];
  const head = messageHead(`${method} ${url} HTTP/1.1`, ["host", origin.authority, ...kept, ...length]);
  return Buffer.concat([Buffer.from(head, "latin1"), body.bytes]);
}

/** Through the router, so that a request which fails the route's password or signature never reaches the backend. */
async function sendAgain(router: Router, capture: Capture): Promise<Visit> {
  const { secure, peer } = capture.origin;
  const [client, gateway] = duplexPair();
  const arrived = new Promise<Exchange>((resolve, reject) => {
    createServer({ maxHeaderSize: 2 ** 20 }, (request, response) =>
      resolve(router.handle(request, response, { secure, peer, firstSentAt: capture.origin.firstSentAt })),
    )
      .on("clientError", (error) => reject(new Failure("invalid_input", `It is not valid HTTP/1.1: ${error.message}.`)))
      .emit("connection", gateway);
  });
  client.resume().write(requestText(capture));
  try {
    const exchange = await arrived;
    const tooLong = setTimeout(() => {
      exchange.cancel?.();
      exchange.refuse(504, `The backend did not finish its answer within the ${MOST_WAIT_MS / 1000} s of a replay.`);
    }, MOST_WAIT_MS);
    await new Promise<void>((resolve) => exchange.response.on("close", resolve));
    clearTimeout(tooLong);
    return exchange;
  } finally {
    gateway.destroy();
    client.destroy();
  }
}

export function capturesOf(router: Router): Captures {
  function locate(id: string): { route: LiveRoute; capture: Capture } {
    for (const route of router.routes.all()) {
      const capture = route.captured?.find((candidate) => candidate.id === id);
      if (capture) return { route, capture };
    }
    throw new Failure(
      "not_found",
      `The gateway has no captured request ${id}.`,
      `A route with "capture" keeps its last ${MOST_CAPTURED} requests until the gateway stops. get_request_logs shows their ids.`,
    );
  }

  function find(id: string): Captured {
    const { route, capture } = locate(id);
    const { visit, body, replyHeaders, replyBody } = capture;
    const taker = router.routes.match(visit.host, visit.url.replace(/\?.*/s, "")) ?? route;
    const moved = taker === route ? undefined : `the route ${routeName(taker)} takes its path now`;
    const whyNotReplayable = capture.whyNotReplayable ?? moved;
    return { visit, route: route.settings, body, replyHeaders, replyBody, whyNotReplayable };
  }

  return { find, replay: (id) => sendAgain(router, locate(id).capture) };
}
