import { cpSync, existsSync } from "node:fs";
import fc from "fast-check";
import { expect } from "vitest";
import { parse, stringify } from "yaml";
import type { TestInstance } from "../support/instance.js";

export const fileOf = (sections: object) => stringify({ version: 1, ...sections, end: true });

export const servicesOn =
  (port: number) =>
  (...hosts: string[]) => ({ gateway: { services: hosts.map((host) => ({ host, port })) } });

export const hostsIn = (text: string) => parse(text).gateway.services.map(({ host }) => host);

/** Runs `plan` or `apply` on a text. */
export function onFile(instance: TestInstance, command: string, text: string | Uint8Array, ...flags: string[]) {
  instance.write("network.yaml", text);
  return instance.cli(command, "network.yaml", ...(command === "apply" ? ["--yes"] : []), ...flags);
}

export async function applied(instance: TestInstance, text: string, ...flags: string[]) {
  const { code, stdout, stderr } = await onFile(instance, "apply", text, "--json", ...flags);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return JSON.parse(stdout);
}

export async function exported(instance: TestInstance) {
  const { code, stdout, stderr } = await instance.cli("export");
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return stdout;
}

/** Applies the export of one instance to another, and returns it. */
export async function expectRoundTrip(source: TestInstance, copy: TestInstance) {
  const text = await exported(source);
  if (existsSync(source.path("secrets"))) cpSync(source.path("secrets"), copy.path("secrets"), { recursive: true });
  const result = await applied(copy, text, "--prune");
  expect(await exported(copy)).toBe(text);
  expect(await onFile(copy, "plan", text, "--prune")).toMatchObject({ code: 0 });
  return { text, result };
}

const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined, freq: 2 });
// Two dollar signs are how a file writes one before a brace.
const awkward = fc.constantFrom("yes", "0755", "a: b", "# no", "$${HOME}", "接口", " padded ", "1e3", "null");

/** Seeded networks of gateway routes and frp proxies, as the sections of a file. */
export function networks(seed: number, count: number, port: number) {
  const service = fc.record({
    host: fc.constantFrom("a.test", "b.localhost", "*.c.test"),
    path: fc.constantFrom("/", "/api", "/api/v2", "/接口"),
    port: fc.constant(port),
    stripPrefix: maybe(fc.boolean()),
    timeout: maybe(fc.constantFrom("5s", "2m")),
    rateLimit: maybe(fc.record({ requests: fc.integer({ min: 1, max: 9 }), per: maybe(fc.constant("1m")) })),
    auth: maybe(fc.record({ user: fc.constantFrom("ann", "no") })),
  });
  const proxy = fc.record({
    name: fc.constantFrom("web", "db", "on", "007", "a b"),
    type: fc.constantFrom("tcp", "stcp", "http"),
    localPort: fc.constant(port),
    enabled: maybe(fc.boolean()),
    transport: maybe(fc.record({ useEncryption: fc.boolean() })),
    metadatas: maybe(fc.record({ note: awkward })),
  });
  const ofType = (type: string, index: number) =>
    ({
      // Every frps of a test shares one loopback, so each chooses its own ports.
      tcp: { remotePort: 0 },
      stcp: {},
      http: { customDomains: [`h${index}.example.com`], httpUser: "ann", httpPassword: `password-of-${index}` },
    })[type];
  const network = fc.record({
    services: fc.uniqueArray(service, { selector: ({ host, path }) => host + path, minLength: 1, maxLength: 5 }),
    proxies: fc.uniqueArray(proxy, { selector: ({ name }) => name, minLength: 2, maxLength: 4 }),
  });
  return fc.sample(network, { seed, numRuns: count }).map(({ services, proxies }) => ({
    gateway: { services },
    frp: { proxies: proxies.map((each, index) => ({ ...each, ...ofType(each.type, index) })) },
  }));
}

/** Takes `source` through each network in turn. Each is copied to an empty instance, and back over the last one. */
export async function expectRoundTrips(files: object[], start: () => Promise<TestInstance>) {
  const source = await start();
  const results = [];
  for (const sections of files) {
    await applied(source, fileOf(sections), "--prune");
    expect(await onFile(source, "plan", fileOf(sections), "--prune")).toMatchObject({ code: 0 });
    const { text, result } = await expectRoundTrip(source, await start());
    expect(text).not.toContain("password-of-");
    results.push(result);
  }
  return results;
}
