import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { z } from "zod";
import { Failure, messageOf } from "../../errors.js";
import { type Endpoint, joinHostPort } from "../../formats/address.js";
import { sameData, jsonIn } from "../../formats/data.js";
import { type CaddyConfig, caddyConfig } from "./shared-config.js";

const TIMEOUT_MS = 30_000;
const ATTEMPTS = 5;

interface Reply {
  status: number;
  body: string;
  etag: string | undefined;
}

/** Not the usual client, because Caddy 2.6 sends its ETag as a trailer. */
async function call(admin: Endpoint, change?: { config: CaddyConfig; etag: string | undefined }): Promise<Reply> {
  const headers = change && { "content-type": "application/json", ...(change.etag && { "if-match": change.etag }) };
  // Each change restarts the admin endpoint, so no connection is kept.
  const options = { ...admin, path: "/config/", method: change ? "POST" : "GET", headers, agent: false };
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request({ ...options, signal: AbortSignal.timeout(TIMEOUT_MS) }, resolve)
        .on("error", reject)
        .end(change && JSON.stringify(change.config));
    });
    const body = await text(response);
    return { status: response.statusCode ?? 0, body, etag: response.headers.etag ?? response.trailers.etag };
  } catch (error) {
    throw new Failure(
      "unavailable",
      `Caddy's admin API at ${joinHostPort(admin.host, admin.port)} does not answer. ${messageOf(error)}`.trim(),
      "Start Caddy, or set gateway.caddyAdmin in netwright.yaml to where it listens.",
    );
  }
}

function parseBody<T>(schema: z.ZodType<T>, { body }: Reply): T | undefined {
  return schema.safeParse(jsonIn(body)).data;
}

function rejection(reply: Reply): Failure {
  const reason = parseBody(z.object({ error: z.string() }), reply)?.error ?? `status ${reply.status}`;
  const port = /:(\d+): bind: address already in use/.exec(reason)?.[1];
  if (!port) return new Failure("upstream_error", `Caddy refused the configuration: ${reason}`);
  const hint = "Set gateway.httpPort or gateway.httpsPort in netwright.yaml to another port, or stop that program.";
  return new Failure("unavailable", `Port ${port} is in use by another program.`, hint);
}

/** Reads, edits and writes Caddy's configuration, and starts over when someone else wrote in between. */
export async function editConfig(admin: Endpoint, edit: (config: CaddyConfig) => CaddyConfig): Promise<CaddyConfig> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const read = await call(admin);
    const current = read.status === 200 ? parseBody(caddyConfig.nullable(), read) : undefined;
    if (current === undefined) {
      const message = `${joinHostPort(admin.host, admin.port)} does not answer as Caddy's admin API does (status ${read.status}).`;
      throw new Failure("upstream_error", message, "Check gateway.caddyAdmin in netwright.yaml.");
    }
    const config = edit(current ?? {});
    if (sameData(config, current ?? {})) return config;
    const written = await call(admin, { config, etag: read.etag });
    if (written.status === 200) return config;
    if (written.status !== 412) throw rejection(written);
  }
  throw new Failure("conflict", "Something else keeps changing Caddy's configuration.", "Try again.");
}
