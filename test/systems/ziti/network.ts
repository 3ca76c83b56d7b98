import { expect, onTestFinished } from "vitest";
import { FakeZiti, type ZitiOptions } from "../../fakes/ziti.js";
import { type Agent, connect } from "../../support/agent.js";
import { newInstance, type TestInstance } from "../../support/instance.js";

export const YES = { confirm: true };
export const WIKI = { name: "wiki", intercept: "wiki.ziti:80", target: "localhost:8081" };

export async function startZiti(options?: ZitiOptions) {
  const ziti = await FakeZiti.start(options);
  onTestFinished(() => ziti.close());
  return ziti;
}

/** An agent on a new instance with this `ziti` section. */
export function agentWith(section: object, env?: Record<string, string>) {
  return connect(newInstance({ ziti: section }, env));
}

/** A fake network, and an agent that is its admin. */
export async function newNetwork(options?: ZitiOptions, settings: object = {}) {
  const ziti = await startZiti(options);
  const instance = newInstance({ ziti: ziti.settings, ...settings });
  return { ziti, store: ziti.store, instance, agent: await connect(instance) };
}

/** Creates an identity and enrolls it as a host would. Returns the path of its identity file. */
export async function enrolled(
  { agent, instance }: { agent: Agent; instance: TestInstance },
  name: string,
  fields = {},
) {
  const { enrollment } = await agent.call("ziti_identity_create", { name, ...fields, ...YES });
  expect(await instance.cli("ziti", "enroll", enrollment.reference, "--out", `${name}.json`)).toMatchObject({
    code: 0,
    stderr: "",
  });
  return instance.path(`${name}.json`);
}

export function expectNoSecrets({ ziti, agent, instance }: { ziti: FakeZiti; agent: Agent; instance: TestInstance }) {
  expect(ziti.store.secrets.length).toBeGreaterThan(0);
  for (const secret of ziti.store.secrets) {
    expect(agent.seen).not.toContain(secret);
    expect(instance.filesContaining(secret).filter((file) => !file.startsWith("secrets/"))).toEqual([]);
  }
}

export function writesTo({ requests }) {
  return requests.filter(({ method, path }) => method !== "GET" && !/authenticate$|^\/oidc/.test(path));
}
