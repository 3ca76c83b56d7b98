import { z } from "zod";
import { errnoOf } from "../errors.js";
import type { Instance } from "./instance.js";
import { recordStore } from "./record-store.js";

const schema = z.strictObject({
  host: z.string().default("127.0.0.1"),
  port: z.int().min(0).max(65_535).default(7420),
  /** Names by which clients may reach the server, besides loopback and `host`. */
  allowedHosts: z.array(z.string()).default([]),
  allowedOrigins: z.array(z.string()).default([]),
  tls: z.strictObject({ cert: z.string(), key: z.string() }).optional(),
  maxSessions: z.int().min(1).default(100),
  sessionIdleSeconds: z.number().positive().default(1800),
  keepAliveSeconds: z.number().positive().default(15),
});

export type ServeSettings = z.output<typeof schema>;

export function serveSettings(instance: Instance): ServeSettings {
  return instance.section("serve", schema);
}

/** The HTTP servers that run on this instance, by process id. A killed one leaves its record behind. */
export const listeners = recordStore(
  "listeners",
  z.object({ pid: z.int(), port: z.int(), url: z.string(), release: z.string().optional() }),
);

export async function liveListeners(
  instance: Instance,
): Promise<{ pid: number; port: number; url: string; release?: string }[]> {
  return (await listeners.all(instance)).filter(({ pid }) => {
    try {
      return process.kill(pid, 0);
    } catch (error) {
      // It runs, as another user.
      return errnoOf(error) === "EPERM";
    }
  });
}
