import { dirname } from "node:path";
import { z } from "zod";
import { Failure } from "../../errors.js";
import { duration, parseDuration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";
import { type Role, roleOf } from "./role.js";

const api = z.strictObject({
  url: z.url({ protocol: /^https?$/ }),
  user: z.string().optional(),
  password: z.string().optional(),
  ca: z.string().optional(),
});

const section = z.strictObject({
  role: z.enum(["client", "server"]).optional(),
  config: z.string().min(1).optional(),
  binary: z.string().min(1).optional(),
  workDir: z.string().min(1).optional(),
  restart: z.array(z.string()).min(1).optional(),
  cutConnections: z.boolean().optional(),
  log: z.union([z.string().min(1), z.array(z.string()).min(1)]).optional(),
  wait: duration.default("15s"),
  subDomainHost: z.string().optional(),
  admin: api.optional(),
  dashboard: api.optional(),
});

export type ApiSettings = z.output<typeof api>;

export interface FrpSettings extends z.output<typeof section> {
  role: Role;
  program: "frpc" | "frps";
  /** Absolute, as is `workDir`. */
  config: string;
  workDir: string;
  waitMs: number;
}

export function frpSettings(instance: Instance): FrpSettings {
  if (!instance.has("frp")) {
    throw new Failure("not_configured", "frp is not set up on this instance.", 'Run "netwright frp init".');
  }
  const settings = instance.section("frp", section);
  const role = roleOf(instance);
  const program = role === "client" ? "frpc" : "frps";
  const config = instance.path(settings.config ?? `${program}.toml`);
  const workDir = settings.workDir ? instance.path(settings.workDir) : dirname(config);
  return { ...settings, role, program, config, workDir, waitMs: parseDuration(settings.wait) ?? 0 };
}
