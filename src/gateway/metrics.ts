import { createServer } from "node:http";
import { isLoopback } from "../formats/address.js";
import { hostNameOf } from "../routes/match.js";
import type { Visit } from "./engine.js";
import { type Listener, listenOnLoopback } from "./listener.js";

const BUCKET_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, Infinity];

class Tally {
  readonly byStatus = new Map<number, number>();
  readonly buckets = BUCKET_SECONDS.map((limit) => ({ limit, count: 0 }));
  count = 0;
  seconds = 0;
  bytesUp = 0;
  bytesDown = 0;
}

function family(name: string, type: string, help: string, samples: string[]): string[] {
  const full = `netwright_gateway_${name}`;
  return [`# HELP ${full} ${help}`, `# TYPE ${full} ${type}`, ...samples.map((sample) => full + sample)];
}

/** Counts by service, never by what a stranger sends, so the number of series is bounded. */
export class Metrics {
  readonly #tallies = new Map<string, Tally>();

  add({ service = "", status, latencyMs, bytesUp, bytesDown }: Visit): void {
    let tally = this.#tallies.get(service);
    if (!tally) this.#tallies.set(service, (tally = new Tally()));
    const seconds = latencyMs / 1000;
    tally.byStatus.set(status, (tally.byStatus.get(status) ?? 0) + 1);
    for (const bucket of tally.buckets) if (seconds <= bucket.limit) bucket.count++;
    tally.count++;
    tally.seconds += seconds;
    tally.bytesUp += bytesUp;
    tally.bytesDown += bytesDown;
  }

  /** In Prometheus's text format. */
  render(state: { services: number; configError?: string }): string {
    const each = (samples: (label: string, tally: Tally) => string[]): string[] =>
      [...this.#tallies].flatMap(([service, tally]) => samples(`service="${service}"`, tally));
    const requests = each((label, { byStatus }) =>
      [...byStatus].map(([status, count]) => `{${label},status="${status}"} ${count}`),
    );
    const durations = each((label, { buckets, seconds, count }) => [
      ...buckets.map(({ limit, count: within }) => {
        return `_bucket{${label},le="${limit === Infinity ? "+Inf" : limit}"} ${within}`;
      }),
      `_sum{${label}} ${seconds}`,
      `_count{${label}} ${count}`,
    ]);
    const bytes = each((label, { bytesUp, bytesDown }) => [
      `{${label},direction="up"} ${bytesUp}`,
      `{${label},direction="down"} ${bytesDown}`,
    ]);
    return [
      ...family("requests_total", "counter", "Requests that have ended.", requests),
      ...family("request_duration_seconds", "histogram", "From a request's start to its answer's end.", durations),
      ...family("body_bytes_total", "counter", "Bytes of request and response bodies.", bytes),
      ...family("services", "gauge", "Services being served.", [` ${state.services}`]),
      ...family("config_ok", "gauge", "0 while a file is rejected.", [` ${state.configError ? 0 : 1}`]),
      ...family("resident_memory_bytes", "gauge", "The process's memory.", [` ${process.memoryUsage.rss()}`]),
      ...family("cpu_seconds_total", "counter", "The process's CPU time.", [` ${cpuSeconds()}`]),
      "",
    ].join("\n");
  }
}

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

export function serveMetrics(port: number, render: () => string): Promise<Listener> {
  return listenOnLoopback("metricsPort", port, () =>
    createServer((request, response) => {
      // A web page can reach loopback under a name of its own.
      if (!isLoopback(hostNameOf(request.headers.host ?? ""))) response.writeHead(403).end("Ask for localhost.\n");
      else if (request.url?.split("?")[0] !== "/metrics") response.writeHead(404).end("Metrics are at /metrics.\n");
      else response.writeHead(200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" }).end(render());
    }),
  );
}
