import type { Environment } from "../instance/instance.js";
import type { Attributes, Exporter } from "./otlp.js";

const ENDPOINTS = ["", "TRACES_", "LOGS_"].map((signal) => `OTEL_EXPORTER_OTLP_${signal}ENDPOINT`);

let loading: Promise<Exporter> | undefined;

/** Undefined unless the standard variables name a collector; the exporter's code is then never loaded. */
function exporter(env: Environment): Promise<Exporter> | undefined {
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === "true" || !ENDPOINTS.some((name) => env[name])) return undefined;
  return (loading ??= import("./otlp.js").then((otlp) => new otlp.Exporter(env)));
}

/** Runs `work` as a span. A result with a `failure` marks the span as an error. */
export async function inSpan<T extends { failure?: { code: string } }>(
  env: Environment,
  name: string,
  attributes: Attributes,
  work: () => Promise<T>,
): Promise<T> {
  return (await exporter(env))?.span(name, attributes, work) ?? work();
}

/** Sends a journal record as a log record, tied to the span of the call that wrote it. */
export async function exportRecord(env: Environment, line: string, attributes: Attributes): Promise<void> {
  (await exporter(env))?.log(line, attributes);
}

/** For a process that is about to exit without waiting for its event loop. */
export async function flushTelemetry(): Promise<void> {
  await (await loading)?.flush();
}
