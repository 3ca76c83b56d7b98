import { constants, type Http2Session, type Http2Stream, type ServerHttp2Session } from "node:http2";
import { RateLimit } from "./rate-limit.js";

const MOST_STREAMS = 1000;

/** nghttp2 cuts a session whose client cancels more requests than this. Node can raise the limit from 22.10 on. */
const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
const CANCELS = major > 22 || (major === 22 && minor >= 10) ? { burst: 20_000, rate: 1000 } : { burst: 1000, rate: 33 };

export const HTTP2_LIMITS = {
  // Both are well past the router's limit on headers, so that a request over it gets an explanation, not a reset.
  maxHeaderListPairs: 20_000,
  settings: { maxConcurrentStreams: MOST_STREAMS, maxHeaderListSize: 2 ** 20 },
  maxSendHeaderBlockLength: 2 ** 20,
  /** In megabytes: room for what each stream holds while its client does not read. */
  maxSessionMemory: MOST_STREAMS / 2,
  streamResetBurst: CANCELS.burst,
  streamResetRate: CANCELS.rate,
};

/** By session that is being retired, the last request that it serves. */
const lastServed = new WeakMap<Http2Session, number>();
/** Long enough for a GOAWAY frame to be sent. */
const CLOSE_DELAY_MS = 1000;

/** The client is told that this request was not carried out, and sends it again. So it must not be forwarded. */
export function comesTooLate({ id = 0, session }: Http2Stream): boolean {
  return session !== undefined && id > (lastServed.get(session) ?? Infinity);
}

/**
 * Asks the client for a new session before nghttp2 would cut this one, so that its open requests can finish.
 *
 * It also replaces the session's `close`, which Node calls when the client says goodbye. If a request arrives between
 * that call and its GOAWAY frame, Node 20 frees the stream while nghttp2 is reading it, and the process aborts.
 */
export function retireSafely(session: ServerHttp2Session): void {
  // nghttp2 refills its allowance once a second, so it may be that far behind this one.
  const burst = CANCELS.burst - CANCELS.rate - 1;
  const allowance = new RateLimit(burst, (burst / CANCELS.rate) * 1000);
  const close = session.close.bind(session);
  let [open, latest] = [0, 0];
  const closeIfDone = (): void => {
    if (open === 0 && lastServed.has(session)) setTimeout(close, CLOSE_DELAY_MS).unref();
  };
  const retire = (): void => {
    if (session.destroyed || lastServed.has(session)) return;
    lastServed.set(session, latest);
    session.goaway(constants.NGHTTP2_NO_ERROR, latest);
    closeIfDone();
  };
  session.close = retire;
  session.on("stream", (stream) => {
    if (comesTooLate(stream)) return;
    latest = stream.id ?? latest;
    // Every open request may be cancelled at once.
    if (++open >= allowance.left) retire();
    stream.once("close", () => {
      open--;
      if (stream.aborted || stream.rstCode !== constants.NGHTTP2_NO_ERROR) allowance.take();
      closeIfDone();
    });
  });
}
