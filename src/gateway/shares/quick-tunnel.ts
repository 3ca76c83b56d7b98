import { messageOf, toFailure } from "../../errors.js";
import type { Endpoint } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { logLine } from "../../secrets/scrub.js";
import { ANNOUNCEMENT, quickConnector } from "../../systems/tunnel/connector/launch.js";
import { supervise } from "../../systems/tunnel/connector/supervisor.js";
import { readyConnections } from "../../systems/tunnel/ingress/connector.js";

const UNHEALTHY_MS = 120_000;
/** The listener has closed by then, so there is no request to wait for. */
const STOP_MS = 1000;

/** A cloudflared that needs no account, in front of one listener. It ends with the gateway, however that ends. */
export class QuickTunnel {
  readonly #stop = new AbortController();
  readonly #ended: Promise<void>;
  #url: string | undefined;
  #metrics: Endpoint | undefined;
  #problem: string | undefined;

  /** Each start of cloudflared is given another address, which `onUrl` is told. */
  constructor(instance: Instance, listenPort: number, onUrl: (url: string) => void) {
    let lastLine = "";
    this.#ended = supervise({
      launch: async () => {
        const launch = await quickConnector(instance, `http://127.0.0.1:${listenPort}`);
        this.#metrics = launch.metrics;
        return launch;
      },
      onLine: (line) => {
        lastLine = line.slice(0, 300);
        const url = this.#url ? undefined : ANNOUNCEMENT.exec(line)?.[1];
        if (!url) return;
        [this.#url, this.#problem] = [`${url}/`, undefined];
        onUrl(this.#url);
      },
      onDown: (reason) => {
        [this.#url, this.#problem] = [undefined, `${reason} It last said: ${lastLine}`];
      },
      unhealthyMs: UNHEALTHY_MS,
      graceMs: STOP_MS,
      signal: this.#stop.signal,
    }).catch((error: unknown) => {
      const missing = toFailure(error).code === "not_configured";
      this.#problem = `${messageOf(error)}${missing ? " Install cloudflared on the gateway's PATH." : ""}`;
      logLine(this.#problem);
    });
  }

  async status(): Promise<{ problem?: string; quick: { url?: string; connected: boolean } }> {
    const url = this.#url;
    const connected = Boolean(url && this.#metrics && (await readyConnections(this.#metrics)));
    return { problem: this.#problem, quick: { url, connected } };
  }

  /** Returns once the process has ended. */
  stop(): Promise<void> {
    this.#stop.abort();
    return this.#ended;
  }
}
