import type { Agent } from "../support/agent.js";
import type { FakeRequest } from "../support/network.js";

/** All but the collector and Vault, whose refusal of a login is remembered and would fail the next call too. */
export const isUpstream = ({ path }: FakeRequest) => !/^\/v1\/(?!agent)/.test(path);

/** Chooses only the first request that changes something, so that the rollback gets through. */
export function firstWrite() {
  let count = 0;
  const writes = ({ method, path }: FakeRequest) =>
    path.includes("/reload") || (method !== "GET" && !/\/(authenticate|validate|preview)$/.test(path));
  return (request: FakeRequest) => isUpstream(request) && writes(request) && ++count === 1;
}

export async function readAllOffered(agent: Agent) {
  const { client } = agent;
  const [{ resources }, { prompts }] = [await client.listResources(), await client.listPrompts()];
  const replies = await Promise.allSettled([
    client.listTools(),
    ...resources.map(({ uri }) => client.readResource({ uri })),
    ...prompts.map(({ name }) => client.getPrompt({ name })),
  ]);
  agent.seen += replies.map((reply) => JSON.stringify(reply.value ?? [reply.reason.message, reply.reason.data]));
  return replies.filter(({ status }) => status === "rejected");
}
