import { expect } from "vitest";
import { refuse, startCloudflare } from "../../fakes/cloudflare.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

export async function setUp({ settings = {}, ...sections }: any = {}) {
  const { cloudflare, tunnel } = await startCloudflare();
  const instance = newInstance({ tunnels: { prod: { ...cloudflare.settings(tunnel), ...settings } }, ...sections });
  instance.beforeRemoval(cloudflare.close);
  const agent = await connect(instance);
  const write = (tool: string) => (args: object) => agent.attempt(tool, { tunnel: "prod", confirm: true, ...args });
  return {
    cloudflare,
    tunnel,
    instance,
    agent,
    write,
    add: write("tunnel_route_add"),
    remove: write("tunnel_route_remove"),
    undo: ({ changeId }) => agent.attempt("change_undo", { changeId, confirm: true }),
    names: () => cloudflare.records.map(({ name }) => name),
  };
}

const FAULTS = {
  refused: () => refuse(400, 1000, "Injected"),
  "lost reply": (answer) => (answer(), refuse(500, 1000, "Injected")),
};

/**
 * Creates a tunnel, routes through it, and takes it all back. Each write is first tried with each of its requests
 * failing in turn, which must leave the account as it was. Returns the fake, and how many failures were injected.
 */
export async function runStory() {
  const { cloudflare, instance, agent } = await setUp({ guard: { allowTargets: ["10.0.0.0/8"] } });
  let injected = 0;

  async function despiteFailures(tool: string, args: object) {
    const before = cloudflare.snapshot();
    for (let failing = 1; ; failing++) {
      let method = "";
      let revokes = false;
      for (const [name, fault] of Object.entries(FAULTS)) {
        // Losing the reply to a read is no different from its refusal.
        if (method === "GET") break;
        let count = 0;
        cloudflare.intercept = (request, answer) => {
          if (++count !== failing) return undefined;
          method = request.method;
          revokes = request.path.endsWith("/revoke_tokens");
          return fault(answer);
        };
        const result = await agent.attempt(tool, { ...args, confirm: true });
        cloudflare.intercept = undefined;
        if (count < failing) {
          expect(result, tool).toMatchObject({ applied: true });
          return result;
        }
        injected++;
        // A change goes on when only the read for its exposure diff fails. A revocation is tried again.
        if (revokes) expect(result.warnings.join(), tool).not.toContain("can stay logged in");
        if (result.applied && (method === "GET" || revokes))
          await agent.call("change_undo", { changeId: result.changeId, confirm: true });
        else expect(result.error?.message, `${tool}, request ${failing} ${name}`).toContain("Injected");
        expect(cloudflare.snapshot(), `${tool}, request ${failing} ${name}`).toEqual(before);
      }
    }
  }

  const original = cloudflare.snapshot();
  const route = { tunnel: "lab", hostname: "lab.example.com" };
  const serviceAt = async (url: string) => (await agent.call("tunnel_route_match", { tunnel: "lab", url })).service;
  await despiteFailures("tunnel_create", { name: "lab" });
  // A tunnel's first rule brings the catch-all, which then stays.
  await agent.call("tunnel_route_add", { tunnel: "lab", hostname: "*", service: "http_status:404", confirm: true });
  await despiteFailures("tunnel_route_add", {
    ...route,
    service: "http://localhost:3000",
    access: { emails: ["ann@example.com"] },
    originRequest: { connectTimeout: "1m" },
  });
  const api = await despiteFailures("tunnel_route_add", { ...route, path: "/api", service: "http://localhost:3001" });
  expect(await serviceAt("https://lab.example.com/api/x")).toBe("http://localhost:3001");
  await despiteFailures("change_undo", { changeId: api.changeId });
  await despiteFailures("tunnel_route_update", {
    ...route,
    service: "http://localhost:3002",
    access: { emailDomains: ["example.com"] },
  });
  const removed = await despiteFailures("tunnel_route_remove", route);
  expect(await serviceAt("https://lab.example.com/")).toBe("http_status:404");
  await despiteFailures("change_undo", { changeId: removed.changeId });
  expect(await serviceAt("https://lab.example.com/")).toBe("http://localhost:3002");
  const network = { tunnel: "lab", network: "10.1.0.0/16" };
  await despiteFailures("tunnel_network_add", network);
  await despiteFailures("tunnel_network_add", { ...network, comment: "The lab" });
  await despiteFailures("tunnel_network_remove", network);
  expect(await agent.call("tunnel_validate", { tunnel: "lab" })).toEqual({ valid: true, errors: [], warnings: [] });
  await agent.call("tunnel_delete", { name: "lab", confirm: true });
  expect(cloudflare.snapshot()).toEqual(original);
  // A running server may take its lock while the files are being read.
  await agent.client.close();
  for (const { token } of cloudflare.tunnels) expect(instance.filesContaining(token)).toEqual([]);
  return { cloudflare, injected };
}
