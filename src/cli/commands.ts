import type { Command } from "commander";

interface CommandModule {
  register(program: Command): void;
}

/** By the headings of `netwright --help`, in its order. */
export const COMMAND_GROUPS: Record<string, Record<string, () => Promise<CommandModule>>> = {
  "Getting started": {
    init: () => import("./commands/init.js"),
    client: () => import("./commands/client.js"),
    up: () => import("./commands/up.js"),
    status: () => import("./commands/status.js"),
    doctor: () => import("./commands/doctor.js"),
  },
  "Local names and sharing": {
    run: () => import("./commands/run.js"),
    share: () => import("./commands/share.js"),
    logs: () => import("./commands/logs.js"),
    proxy: () => import("./commands/proxy.js"),
    hosts: () => import("./commands/hosts.js"),
    ca: () => import("./commands/ca.js"),
  },
  "Who can reach what": {
    exposure: () => import("./commands/exposure.js"),
    trace: () => import("./commands/trace.js"),
    history: () => import("./commands/history.js"),
    console: () => import("./commands/console.js"),
  },
  Changes: {
    approve: () => import("./commands/approve.js"),
    audit: () => import("./commands/audit.js"),
    undo: () => import("./commands/undo.js"),
    lease: () => import("./commands/lease.js"),
    pause: () => import("./commands/pause.js"),
    resume: () => import("./commands/resume.js"),
  },
  Tools: {
    tools: () => import("./commands/tools.js"),
    call: () => import("./commands/call.js"),
    secret: () => import("./commands/secret.js"),
  },
  "Other systems": {
    frp: () => import("./commands/frp.js"),
    tunnel: () => import("./commands/tunnel.js"),
    ziti: () => import("./commands/ziti.js"),
  },
  "The network as a file, and many hosts": {
    export: () => import("./commands/export.js"),
    plan: () => import("./commands/plan.js"),
    apply: () => import("./commands/apply.js"),
    fleet: () => import("./commands/fleet.js"),
  },
  "Serving and upkeep": {
    mcp: () => import("./commands/mcp.js"),
    serve: () => import("./commands/serve.js"),
    token: () => import("./commands/token.js"),
    wrapper: () => import("./commands/wrapper.js"),
    service: () => import("./commands/service.js"),
    keeper: () => import("./commands/keeper.js"),
    adopt: () => import("./commands/adopt.js"),
    completion: () => import("./commands/completion.js"),
  },
};
