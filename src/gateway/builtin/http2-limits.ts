import { constants, type ServerHttp2Session } from "node:http2";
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

/** Asks the client for a new session before nghttp2 would cut this one, so that its open requests can finish. */
export function retireBeforeCancelLimit(session: ServerHttp2Session): void {
  // nghttp2 refills its allowance once a second, so it may be that far behind this one.
  const burst = CANCELS.burst - CANCELS.rate - 1;
  const allowance = new RateLimit(burst, (burst / CANCELS.rate) * 1000);
  let open = 0;
  session.on("stream", (stream) => {
    // Every open request may be cancelled at once.
    if (++open >= allowance.left) session.close();
    stream.once("close", () => {
      open--;
      if (stream.aborted || stream.rstCode !== constants.NGHTTP2_NO_ERROR) allowance.take();
    });
  });
}
