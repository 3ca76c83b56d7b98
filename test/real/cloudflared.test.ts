import { execFile } from "node:child_process";
import { describe, expect, it } from "vitest";
import { newInstance, type TestInstance } from "../support/instance.js";
import { routeTools } from "../systems/tunnel/calls.js";
import { LINT_CASES } from "../systems/tunnel/cloudflared-cases.js";
import { tunnelContract } from "../systems/tunnel/contract.js";
import { generateFiles } from "./cloudflared/generate.js";
import { providedProgram } from "./support/servers.js";

const cloudflared = await providedProgram("cloudflared");
const COUNT = Number(process.env.NETWRIGHT_TEST_FILES ?? 1000);
const SEED = Number(process.env.NETWRIGHT_TEST_SEED ?? 1);
const FEATURES = ["tunnel.socks-proxy", "tunnel.bastion", "tunnel.ca-pool", "tunnel.proxy-listener"];
const WRITES = [
  { hostname: "new.example.com", service: "http://localhost:3000" },
  {
    hostname: "*.new.example.com",
    path: "/a+b (c)/é",
    service: "https://[::1]:5001",
    originRequest: { noTLSVerify: true, connectTimeout: 0 },
  },
  {
    hostname: "bücher.example.com",
    pathRegex: "\\.(png|jpg)$",
    service: "ssh://localhost",
    originRequest: { tlsTimeout: 0.0000001, httpHostHeader: "on" },
  },
  {
    hostname: "socks.example.com",
    service: "socks-proxy",
    originRequest: { ipRules: [{ prefix: "10.0.0.0/8", ports: [22], allow: true }] },
  },
  {
    hostname: "a.example.com",
    path: "/new",
    service: "hello_world",
    originRequest: { access: { required: true, teamName: "007", audTag: ["1e3"] } },
  },
];

/** Runs one of cloudflared's two offline commands on the instance's config.yml. */
function ingress(instance: TestInstance, ...args: string[]): Promise<{ ok: boolean; output: string }> {
  const all = ["tunnel", "--config", instance.path("config.yml"), "ingress", ...args];
  return new Promise((resolve) => {
    execFile(cloudflared.path, all, { env: { HOME: instance.dir } }, (error, stdout, stderr) =>
      resolve({ ok: !error, output: stdout + stderr }),
    );
  });
}

/** netwright has no cloudflared to ask here, as in a container. */
async function withoutBinary() {
  const home = { provider: "cloudflared", config: "config.yml", binary: "./none" };
  const instance = newInstance({ tunnels: { home }, guard: { allowFeatures: FEATURES } });
  return { instance, ...(await routeTools(instance, "home")) };
}

describe.skipIf(!cloudflared)("cloudflared", () => {
  tunnelContract("cloudflared", () => {
    const instance = newInstance({
      tunnels: { home: { provider: "cloudflared", config: "config.yml", binary: cloudflared.path } },
    });
    instance.write(
      "config.yml",
      "tunnel: home\ningress:\n  - # hostname: old.example.com\n  - service: http_status:404\n",
    );
    return {
      instance,
      tunnel: "home",
      route: { hostname: "app.example.com", path: "/api" },
      add: { service: "http://localhost:3000" },
      update: { service: "http://localhost:3001" },
      refused: { port: 8443 },
      snapshot: () => instance.read("config.yml"),
      secrets: [],
    };
  });

  it("refuses exactly those of our lint cases that have an error", async () => {
    const instance = newInstance();
    for (const [name, text, level] of LINT_CASES) {
      instance.write("config.yml", text);
      expect.soft((await ingress(instance, "validate")).ok, name).toBe(level !== "errors");
    }
  });

  it(`agrees on ${COUNT} generated files: which are valid, which rule takes a URL, and that our edits are valid`, async () => {
    const { instance, validate, match, add, remove } = await withoutBinary();
    const counts = { accepted: 0, refused: 0, withoutRules: 0, edits: 0 };
    const [calledInvalid, missed, otherRule, badEdits] = [[], [], [], []];
    for (const { bytes, url } of generateFiles(COUNT, SEED)) {
      instance.write("config.yml", bytes);
      const text = bytes.toString();
      const [theirs, ours] = await Promise.all([ingress(instance, "validate"), validate()]);
      // "ingress validate" refuses a file without rules, though "tunnel run" starts on it.
      if (theirs.output.includes("doesn't contain any ingress rules")) counts.withoutRules++;
      else if (!theirs.ok) {
        counts.refused++;
        if (ours.valid) missed.push({ text, said: theirs.output });
      } else if (!ours.valid) calledInvalid.push({ text, said: ours.errors });
      else {
        const [{ output }, { index }] = await Promise.all([ingress(instance, "rule", url), match(url)]);
        if (!output.includes(`Matched rule #${index}\n`)) otherRule.push({ text, url, index, output });
        if (++counts.accepted % 8 > 0) continue;
        const write = WRITES[counts.edits++ % WRITES.length];
        const results = [await add(write), await remove({ hostname: "b.example.com" })];
        const { ok, output: said } = await ingress(instance, "validate");
        if (!ok || results.some(({ error }) => error)) badEdits.push({ text, write, results, said });
      }
    }
    console.log(JSON.stringify({ ...counts, missed: missed.length, calledInvalid: calledInvalid.length }));
    expect.soft({ calledInvalid, otherRule, badEdits }).toEqual({ calledInvalid: [], otherRule: [], badEdits: [] });
    expect.soft(missed.length, JSON.stringify(missed, null, 1)).toBeLessThanOrEqual(counts.refused / 100);
    expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(COUNT / 4);
  }, 900_000);
});
