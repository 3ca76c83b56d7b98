import { execFile } from "node:child_process";
import { describe, expect, test } from "vitest";
import { openInstance } from "../../src/instance/instance.js";
import { validate } from "../../src/systems/frp/config/validate.js";
import { connect } from "../support/agent.js";
import { newInstance, type TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { REFUSED_TEMPLATES, TEMPLATE_ENV, TEMPLATES } from "../systems/frp/template-samples.js";
import { echoServer } from "../tools/frp/setup.js";
import { FILE_ENV, generatedFile } from "./support/frp-files.js";
import { realFrp } from "./support/frp.js";

const FILES = 1000;
const FIRST_SEED = Number(process.env.NETWRIGHT_FUZZ_SEED ?? 1);

/** What frpc takes and cannot serve. docs/frp.md lists these. */
const CANNOT_SERVE = [
  /"localPort" is required/,
  /"(remotePort|serverPort|bindPort)": a port is/,
  /is taken by the/,
  /cannot work: it takes a host name/,
  /is not a host name/,
  /"subdomain" must be one label/,
  /"locations" must start/,
  /"plugin.localAddr" is required/,
  /legacy INI, so it ignores/,
];

/** Its complaint, or undefined. */
function verify(instance: TestInstance, name: string): Promise<string | undefined> {
  const args = ["verify", "-c", name, "--allow-unsafe=TokenSourceExec"];
  return new Promise((done) => {
    execFile(realFrp.frpc, args, { cwd: instance.dir, env: instance.env }, (error, stdout, stderr) =>
      done(error ? stdout + stderr : undefined),
    );
  });
}

/** With no PATH, so that netwright cannot ask the binary. */
const withoutBinary = (env: Record<string, string>) => newInstance(undefined, { ...env, PATH: "" });

describe.skipIf(!realFrp)("netwright reads a file as frpc does", () => {
  test(`${FILES} generated files`, { timeout: 600_000 }, async () => {
    const instance = withoutBinary(FILE_ENV);
    const [calledInvalid, missed] = [[], []];
    const counts = { accepted: 0, cannotServe: 0, refused: 0 };
    for (let seed = FIRST_SEED; seed < FIRST_SEED + FILES; seed++) {
      const { name, text } = generatedFile(seed);
      instance.write(name, text);
      instance.configure({ frp: { config: name } });
      const [refusal, ours] = await Promise.all([
        verify(instance, name),
        openInstance(instance.dir, instance.env, ["frp"]).then(validate),
      ]);
      expect(ours.verifiedByBinary).toBe(false);
      counts[refusal ? "refused" : ours.valid ? "accepted" : "cannotServe"]++;
      const unexplained = ours.errors.filter((error) => !CANNOT_SERVE.some((pattern) => pattern.test(error)));
      if (refusal && ours.valid) missed.push({ seed, name, refusal });
      if (!refusal && unexplained.length > 0) calledInvalid.push({ seed, unexplained });
    }
    console.log(counts, missed);
    expect(calledInvalid).toEqual([]);
    expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(FILES / 4);
    expect(missed.length).toBeLessThanOrEqual(counts.refused / 100);
  });

  test("every file that netwright writes passes", { timeout: 600_000 }, async () => {
    const instance = withoutBinary(FILE_ENV);
    const agent = await connect(instance);
    // The files name an admin port, which is not ours to call.
    const admin = { url: `http://127.0.0.1:${await freePort()}` };
    const odd = { "{{ .Envs.NAME }}": "no", on: "0755", "a.b": "'\"\\\n\u001b" };
    const writes = [
      ["frp_proxy_add", { name: "no", type: "http", localPort: await echoServer(), subdomain: "on", metadatas: odd }],
      ["frp_proxy_update", { name: "proxy0", patch: { metadatas: odd, "transport.useCompression": true } }],
      ["frp_proxy_enable", { name: "proxy0" }],
      ["frp_proxy_disable", { name: "proxy0" }],
      ["frp_proxy_remove", { name: "proxy0" }],
    ];
    let written = 0;
    for (let seed = FIRST_SEED; written < 100; seed++) {
      const { name, text } = generatedFile(seed);
      instance.write(name, text);
      if (await verify(instance, name)) continue;
      instance.configure({ frp: { config: name, admin } });
      for (const [tool, args] of writes) {
        if (!(await agent.attempt(tool, { ...args, confirm: true })).applied) continue;
        written++;
        expect(await verify(instance, name), `${tool} on seed ${seed}`).toBeUndefined();
      }
      expect(seed - FIRST_SEED).toBeLessThan(FILES);
    }
  });

  test("the sample templates print what the fast tests expect, or are refused", async () => {
    const instance = withoutBinary(TEMPLATE_ENV);
    // frpc quotes a type that it does not know.
    const printedFor = (template: string) => {
      instance.write("frpc.toml", `[[proxies]]\ntype = '''${template}'''\n`);
      return verify(instance, "frpc.toml");
    };
    for (const [template, printed] of TEMPLATES)
      expect(await printedFor(template)).toContain(`unknown proxy type: ${printed}\n`);
    for (const template of REFUSED_TEMPLATES) expect(await printedFor(template)).toMatch(/^template: /);
  });
});
