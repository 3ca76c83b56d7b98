import type { Command } from "commander";

interface CommandModule {
  register(program: Command): void;
}

/** In the order of `netwright --help`. */
export const COMMANDS: Record<string, () => Promise<CommandModule>> = {
  // Getting started
  init: () => import("./commands/init.js"),
  adopt: () => import("./commands/adopt.js"),
  up: () => import("./commands/up.js"),

  // Serving
  mcp: () => import("./commands/mcp.js"),
  serve: () => import("./commands/serve.js"),
  console: () => import("./commands/console.js"),
  service: () => import("./commands/service.js"),
  keeper: () => import("./commands/keeper.js"),
  token: () => import("./commands/token.js"),

  // Changes
  call: () => import("./commands/call.js"),
  audit: () => import("./commands/audit.js"),
  undo: () => import("./commands/undo.js"),
  approve: () => import("./commands/approve.js"),
  lease: () => import("./commands/lease.js"),
  pause: () => import("./commands/pause.js"),
  resume: () => import("./commands/resume.js"),
  secret: () => import("./commands/secret.js"),
  exposure: () => import("./commands/exposure.js"),
  trace: () => import("./commands/trace.js"),
  history: () => import("./commands/history.js"),

  // The network as a file
  export: () => import("./commands/export.js"),
  plan: () => import("./commands/plan.js"),
  apply: () => import("./commands/apply.js"),

  // Systems
  proxy: () => import("./commands/proxy.js"),
  run: () => import("./commands/run.js"),
  share: () => import("./commands/share.js"),
  hosts: () => import("./commands/hosts.js"),
  ca: () => import("./commands/ca.js"),
  frp: () => import("./commands/frp.js"),
  tunnel: () => import("./commands/tunnel.js"),
  ziti: () => import("./commands/ziti.js"),

  // Clients and hosts
  wrapper: () => import("./commands/wrapper.js"),
  client: () => import("./commands/client.js"),
  completion: () => import("./commands/completion.js"),
  doctor: () => import("./commands/doctor.js"),
  fleet: () => import("./commands/fleet.js"),
};
