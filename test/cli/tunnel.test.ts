import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { processesOf } from "../../src/host/processes.js";
import { startCloudflare } from "../fakes/cloudflare.js";
import { BIN, newInstance, type TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

/** Stands in for cloudflared. Line N of `moods` says how its Nth start goes. */
const STAND_IN = `#!${process.execPath}
const fs = require("node:fs");
const args = process.argv.slice(2);
fs.appendFileSync("starts", JSON.stringify({ args, env: process.env, pid: process.pid }) + "\\n");
const mood = fs.readFileSync("moods", "utf8").split("\\n")[fs.readFileSync("starts", "utf8").split("\\n").length - 2];
console.error("INF token " + process.env.TUNNEL_TOKEN);
if (mood === "crash") process.exit(3);
for (const signal of mood === "drains" ? ["SIGINT", "SIGTERM"] : [])
  process.on(signal, () => (fs.appendFileSync("signals", signal + " "), setTimeout(process.exit, 500)));
if (args.includes("--url")) console.error("ERR https://api.trycloudflare.com/tunnel\\nINF |  https://odd-words.trycloudflare.com  |");
const readyConnections = mood === "stuck" ? 0 : 4;
require("node:http")
  .createServer((_, response) => response.writeHead(readyConnections ? 200 : 503).end(JSON.stringify({ readyConnections })))
  .listen(Number(args[args.indexOf("--metrics") + 1].split(":")[1]), "127.0.0.1");
`;
const home = { provider: "cloudflared", config: "config.yml" };

async function run(instance: TestInstance, args: string[], moods: string[] = []) {
  instance.write("stand-in.cjs", STAND_IN, 0o755);
  instance.write("moods", moods.join("\n"));
  const own = ["--binary", instance.path("stand-in.cjs"), "--metrics", `127.0.0.1:${await freePort()}`];
  const child = spawn(process.execPath, [BIN, "tunnel", "run", ...args, ...own], { env: instance.env, detached: true });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  const ended = once(child, "close");
  const stop = async () => (child.kill("SIGTERM"), (await ended)[0]);
  instance.beforeRemoval(stop);
  await expect.poll(() => output.stderr).toContain("The connector is connected.");
  const starts = instance.read("starts").trimEnd().split("\n");
  return { child, ended, output, stop, starts: starts.map((line) => JSON.parse(line)) };
}

describe("tunnel run", () => {
  it("gives the connector its token by environment, and none of netwright's credentials", async () => {
    const { cloudflare, tunnel } = await startCloudflare();
    const prod = { ...cloudflare.settings(tunnel), apiToken: "${CF_API_TOKEN}" };
    const instance = newInstance({ tunnels: { prod } }, { CF_API_TOKEN: cloudflare.apiToken });
    instance.beforeRemoval(cloudflare.close);
    const { output, stop, starts } = await run(instance, ["prod"]);
    const [{ args, env, pid }] = starts;
    expect([env.TUNNEL_TOKEN, env.CF_API_TOKEN, args.at(-1)]).toEqual([tunnel.token, undefined, "run"]);
    expect(args.join(" ") + output.stderr).not.toContain(tunnel.token);
    expect(await stop()).toBe(0);
    expect(() => process.kill(pid, 0)).toThrow("ESRCH");
  });

  it("starts it again, ever later, when it ends or stays without a connection", async () => {
    const instance = newInstance(
      { tunnels: { home: { ...home, credentials: "file:creds" } } },
      { TUNNEL_TOKEN: "stray" },
    );
    instance.write("config.yml", "ingress:\n  - service: hello_world\n");
    instance.write("creds", '{"TunnelSecret":"c2VjcmV0"}');
    const { output, starts } = await run(instance, ["home", "--unhealthy-after", "3s"], ["crash", "stuck"]);
    expect(output.stderr).toMatch(
      /ended with status 3\. Starting it again in 1 s[^]*no connection for too long\. Starting it again in 2 s/,
    );
    expect(starts[2].args.slice(0, 3)).toEqual(["tunnel", "--config", instance.path("config.yml")]);
    expect([starts[2].env.TUNNEL_CRED_CONTENTS, starts[2].env.TUNNEL_TOKEN]).toEqual([
      instance.read("creds"),
      undefined,
    ]);
  });

  it.each(["SIGINT", "SIGHUP", "SIGKILL"])(
    "on %s to its terminal's group, the connector gets one signal",
    async (signal) => {
      const instance = newInstance({ tunnels: { home } });
      instance.write("config.yml", "ingress:\n  - service: hello_world\n");
      const { child, ended, starts } = await run(instance, ["home"], ["drains"]);
      process.kill(-Number(child.pid), signal);
      await ended;
      await expect
        .poll(() => processesOf([process.execPath, "stand-in.cjs"]))
        .not.toContainEqual(expect.objectContaining({ pid: String(starts[0].pid) }));
      expect(instance.read("signals")).toBe("SIGTERM ");
    },
  );

  it("prints the URL of a quick tunnel, and nothing else, and journals its start and end", async () => {
    const [instance, port] = [newInstance(), await freePort()];
    const { output, starts, stop } = await run(instance, ["--quick", String(port)]);
    expect(output.stdout).toBe("https://odd-words.trycloudflare.com\n");
    expect(starts[0].args.slice(-2)).toEqual(["--url", `http://localhost:${port}`]);
    await stop();
    expect(instance.journal().flatMap(({ status, summary }) => (status === "applied" ? summary : []))).toEqual(
      ["Publish", "Stop publishing"].map(
        (verb) => `${verb} http://localhost:${port} at https://odd-words.trycloudflare.com`,
      ),
    );
  });

  it("ends at once on what waiting would not mend", async () => {
    const instance = newInstance({ tunnels: { home, bad: { ...home, config: "bad.yml" } } });
    instance.write("config.yml", "ingress:\n  - service: hello_world\n");
    instance.write("bad.yml", "ingress:\n  - service: localhost\n");
    const own = ["--binary", instance.path("none"), "--metrics", `127.0.0.1:${await freePort()}`];
    for (const [args, cause] of [
      [["home"], "Install cloudflared"],
      [["bad"], "bad.yml:2"],
      [["other"], "home, bad"],
      [[], "--quick"],
      [["--quick", "http://nas.test"], "allowTargets"],
    ] as const) {
      expect(await instance.cli("tunnel", "run", ...args, ...own)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(cause),
      });
    }
    expect(instance.journal()).toMatchObject([{ tool: "tunnel run", status: "refused" }]);
  });
});

describe("tunnel service", () => {
  it.each([
    ["systemd", "netwright-tunnel-prod.service"],
    ["launchd", "netwright-tunnel-prod.plist"],
    ["rc.d", "netwright_tunnel_prod"],
  ])("writes a %s definition without a secret", async (manager, file) => {
    const prod = { provider: "cloudflare", accountId: "a", tunnelId: "t", apiToken: "${CF_API_TOKEN}" };
    const instance = newInstance({ tunnels: { prod } }, { CF_API_TOKEN: "the-api-token" });
    const printed = await instance.cli("tunnel", "service", "prod", "--manager", manager, "--print");
    expect(existsSync(instance.path(file))).toBe(false);
    const { stdout, stderr } = await instance.cli("tunnel", "service", "prod", "--manager", manager);
    expect(stdout).toContain(`Wrote ${instance.path(file)}`);
    expect(stderr).toContain("will not have CF_API_TOKEN");
    expect(instance.read(file)).toBe(printed.stdout);
    expect(printed.stdout.replace(/<\/string>\s*<string>/g, " ")).toContain(
      `--instance ${instance.dir} tunnel run prod`,
    );
    expect(instance.filesContaining("the-api-token")).toEqual([]);
  });
});
