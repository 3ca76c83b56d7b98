import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { readSkills } from "../../src/resources/skills.js";
import { allTools } from "../../src/server/catalogue.js";
import { connect } from "../support/agent.js";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

const skills = await readSkills();
const argumentsOf = new Map(allTools().map(({ name, inputSchema }) => [name, Object.keys(inputSchema.properties)]));
const RESULT_WORDS = "broken conflict denied detail expiresAt findings findingTotals live nextCursor unknown".split(
  " ",
);

test("every folder is a skill of its name", () => {
  expect(skills.map(({ name }) => name)).toEqual(readdirSync("skills"));
});

// In a skill, code is `tool`, `tool {arguments}`, an argument of a tool that it calls, or a word of a result.
test.each(skills)("each tool and argument that $name names exists", ({ needs, instructions }) => {
  const spans = [...instructions.matchAll(/`(\w+)(?: \{(.*?)\})?[^`]*`/g)];
  const calls = spans.filter(([, name, args]) => args !== undefined || name.includes("_") || argumentsOf.has(name));
  expect(calls.length).toBeGreaterThan(2);
  for (const name of needs) expect(argumentsOf.has(name), name).toBe(true);
  for (const [, name, args] of calls)
    expect(argumentsOf.get(name), name).toEqual(expect.arrayContaining(args?.split(", ") ?? []));
  const known = [...RESULT_WORDS, ...calls.flatMap(([, name]) => argumentsOf.get(name))];
  for (const [, word] of spans.filter((span) => !calls.includes(span))) expect(known).toContain(word);
});

test("each resource is the result of a reading tool", () => {
  const offered = allTools().filter(({ resource }) => resource);
  expect(offered.filter(({ annotations, inputSchema }) => !annotations.readOnlyHint || inputSchema.required)).toEqual(
    [],
  );
  const released = "info changes status services frp/status frp/proxies tunnels tailscale/status ziti/status exposure";
  expect(offered.map(({ resource }) => resource.path)).toEqual(expect.arrayContaining(released.split(" ")));
});

test("skills are offered as prompts where their tools are", async () => {
  const promptsOf = async ({ client }) => (await client.listPrompts()).prompts.map(({ name }) => name);
  expect(await promptsOf(await connect(newInstance(EVERY_DOMAIN)))).toEqual(skills.map(({ name }) => name));
  const plain = await connect(newInstance());
  expect(await promptsOf(plain)).not.toContain("change-acl");
  const { messages } = await plain.client.getPrompt({ name: "debug-url", arguments: { request: "api.test is down" } });
  expect(messages[0].content.text).toMatch(/^# Debug a failing URL.*api\.test is down$/s);
});

test("the self-test's steps give what it says, and leave nothing behind", async () => {
  const instance = newInstance({ gateway: { httpPort: 0, httpsPort: 0 } });
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  const agent = await connect(instance);
  const route = { host: "selftest-4821.test", port: await freePort() };
  const started = await agent.call("proxy_start", { ttl: "10m" });
  const added = await agent.call("add_service", { ...route, ttl: "10m" });
  expect(added).toMatchObject({
    live: true,
    warnings: expect.arrayContaining([expect.stringContaining("Nothing is listening")]),
  });
  expect((await agent.call("add_service", { ...route, ttl: "10m" })).applied).toBe(false);
  expect((await agent.call("exposure_trace", { url: `http://${route.host}` })).broken.hop).toBe("backend");
  for (const { changeId } of [added, started]) await agent.call("change_undo", { changeId });
  expect(await agent.call("proxy_status")).toMatchObject({ running: false, services: 0 });
  expect((await agent.call("server_info")).leases.total).toBe(0);
});
