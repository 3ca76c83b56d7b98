import { connect } from "../../support/agent.js";
import type { TestInstance } from "../../support/instance.js";

/** The route tools on one tunnel, confirmed. A refusal comes back as `{error}`. */
export async function routeTools(instance: TestInstance, tunnel: string) {
  const agent = await connect(instance);
  const write = (tool: string) => (args: object) => agent.attempt(tool, { tunnel, confirm: true, ...args });
  return {
    agent,
    add: write("tunnel_route_add"),
    update: write("tunnel_route_update"),
    remove: write("tunnel_route_remove"),
    batch: (tool: string, each: object[]) =>
      agent.attempt("change_batch", {
        changes: each.map((args) => ({ tool, args: { tunnel, ...args } })),
        confirm: true,
      }),
    undo: ({ changeId }) => agent.attempt("change_undo", { changeId, confirm: true }),
    routes: async () => (await agent.call("tunnel_route_list", { tunnel })).items,
    match: (url: string) => agent.call("tunnel_route_match", { tunnel, url }),
    status: () => agent.attempt("tunnel_status", { tunnel }),
    validate: () => agent.call("tunnel_validate", { tunnel }),
  };
}
