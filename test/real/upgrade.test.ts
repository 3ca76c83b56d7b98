import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, onTestFinished, test } from "vitest";
import { ENDINGS, endEverything, INGRESS, makeHistory } from "../compatibility/history.js";
import { newInstance } from "../support/instance.js";
import { listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { builtRelease, installBuild, RELEASES } from "./support/releases.js";
import { expectedServer } from "./support/servers.js";

/** With NETWRIGHT_SAVE_FIXTURES=DIR, the instance is kept without its keys and without this machine's paths. */
function saveFixture(instance, commit: string, install: string) {
  if (!process.env.NETWRIGHT_SAVE_FIXTURES) return;
  const target = join(process.env.NETWRIGHT_SAVE_FIXTURES, `release-${commit}`);
  const leftOut = /\/(gateway|keeper|locks|ca|certs|logs|secrets|skills|\.claude)(\/|$)|\.(lock|pem|key|crt)(\/|$)/;
  cpSync(instance.dir, target, { recursive: true, filter: (path) => !leftOut.test(path.slice(instance.dir.length)) });
  for (const file of ["start-mcp-stdio.sh", ".cursor/mcp.json", ".mcp.json"].map((name) => join(target, name))) {
    const text = readFileSync(file, "utf8").replaceAll(process.execPath, "@NODE@").replaceAll(install, "@INSTALL@");
    writeFileSync(file, text.replaceAll(instance.dir, "@INSTANCE@"));
  }
}

for (const commit of RELEASES) {
  const release = await expectedServer(`netwright at ${commit}`, () => builtRelease(commit));

  describe.skipIf(!release)(`an instance that ${commit} made and still serves`, () => {
    test(
      "doctor names what is left of it, each fix works, and everything ends and undoes",
      { timeout: 600_000 },
      async () => {
        const backend = await listen((_request, response) => response.end("Hello"));
        onTestFinished(backend.close);
        const install = newInstance().dir;
        const ports = await ownPorts();
        const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
        const instance = newInstance({ ...ports, tunnels, guard: { approval: "human" } });
        instance.write("config.yml", INGRESS);
        instance.beforeRemoval(() => instance.cli("proxy", "stop"));
        const command = installBuild(release.root, install);
        const options = { env: instance.env, extendEnv: false, cwd: instance.dir, reject: false, input: "" };
        const earlier = (...args) => execa(process.execPath, [command, ...args], options);
        await makeHistory(earlier, backend.port);
        saveFixture(instance, commit, install);

        const findings = async () => {
          const { items } = JSON.parse((await instance.cli("doctor", "--json")).stdout);
          return items.filter(({ name, status }) => status !== "ok" && !name.startsWith("tunnel home"));
        };
        const names = (await findings()).map(({ name }) => name);
        const keeper = commit === "b97c724" ? [] : ["keeper"];
        expect(names).toEqual([...keeper, "gateway", "start-mcp-stdio.sh", "Claude Code", "Cursor"]);

        // The steps of docs/install.md, in a clone.
        expect((await earlier("proxy", "stop")).exitCode).toBe(0);
        installBuild(".", install);
        await instance.cli("proxy", "start");
        for (const { fix } of await findings()) {
          const words = /"netwright (wrapper .*?)"/.exec(fix)?.[1];
          if (words) expect((await instance.cli(...words.split(" "))).code).toBe(0);
        }
        for (const client of ["cursor", "claude-code"])
          expect((await instance.cli("client", "add", client)).code).toBe(0);
        await expect.poll(findings, { interval: 1000, timeout: 120_000 }).toEqual([]);
        expect(instance.read("start-mcp-stdio.sh")).toContain("mcp --read-only");
        const reply = await fetch(`http://127.0.0.1:${ports.gateway.httpPort}/`).then(({ status }) => status);
        expect(reply).toBe(404);

        expect(await endEverything(instance)).toEqual(ENDINGS);
        expect(await findings()).toEqual([]);
      },
    );
  });
}
