import { z } from "zod";
import { isLoopback } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { parseTarget } from "./service.js";

/** 0 takes any free port. */
const port = z.int().min(0).max(65_535);

const adminAddress = z.string().transform((text, context) => {
  const target = parseTarget(text);
  if (target && !target.tls && isLoopback(target.host)) return { host: target.host, port: target.port };
  context.addIssue('expected a loopback address such as "localhost:2019"');
  return z.NEVER;
});

const logs = z.strictObject({
  /** Header and query parameter names, besides those that suggest a secret. */
  mask: z.array(z.string()).default([]),
  fileMegabytes: z.number().min(0.01).max(1024).default(10),
  files: z.int().min(1).max(1000).default(5),
});

const schema = z
  .strictObject({
    engine: z.enum(["builtin", "caddy"]).default("builtin"),
    httpPort: port.default(8080),
    httpsPort: port.default(8443),
    metricsPort: port.optional(),
    /** Keep the X-Forwarded-* headers that a request comes with, as from a tunnel in front. */
    trustForwarded: z.boolean().default(false),
    caddyAdmin: adminAddress.prefault("localhost:2019"),
    logs: logs.prefault({}),
  })
  .refine(({ httpPort, httpsPort, metricsPort }) => {
    const fixed = [httpPort, httpsPort, metricsPort].filter(Boolean);
    return new Set(fixed).size === fixed.length;
  }, "httpPort, httpsPort and metricsPort must differ");

export type GatewaySettings = z.output<typeof schema>;
export type LogSettings = z.output<typeof logs>;

export const PORT_SETTINGS = ["httpPort", "httpsPort", "metricsPort"] as const;
export type PortSetting = (typeof PORT_SETTINGS)[number];

export function gatewaySettings(instance: Instance): GatewaySettings {
  return instance.section("gateway", schema);
}
