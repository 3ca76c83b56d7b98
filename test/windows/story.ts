// Runs inside Windows' Node; run.ts starts it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { execa } from "execa";

const command = resolve("My Programs/dist/netwright.js");
const dir = resolve("My Instance");
const project = resolve("project");
const env = { NETWRIGHT_INSTANCE: dir, NETWRIGHT_DISCOVERY_ROOT: project };
const options = { env, cwd: project, input: "", timeout: 240_000 };
const netwright = async (...args: string[]) => (await execa(process.execPath, [command, ...args], options)).stdout;
const call = async (tool: string, args: object = {}) => JSON.parse(await netwright("call", tool, JSON.stringify(args)));

async function step(name: string, play: () => Promise<unknown>) {
  const outcome = await play().then(
    () => `ok    ${name}`,
    (error) => {
      process.exitCode = 1;
      return `FAIL  ${name}\n${error.stack}`;
    },
  );
  appendFileSync("report.txt", `${outcome}\n`);
}

async function visit(port: number, headers: Record<string, string>) {
  const [reply] = await once(get({ host: "127.0.0.1", port, headers, agent: false }), "response");
  return `${reply.statusCode} ${await text(reply)}`;
}

async function until(isDone: () => Promise<boolean>) {
  for (let tries = 0; !(await isDone()); tries++) {
    assert.ok(tries < 120, "It did not happen within two minutes.");
    await sleep(1000);
  }
}

assert.equal(process.platform, "win32");
mkdirSync(project);
await once(createServer((_request, response) => response.end("Hello")).listen(3000, "127.0.0.1"), "listening");

await step("init", async () => {
  await netwright("init");
  appendFileSync(join(dir, "netwright.yaml"), "guard: { allowFeatures: [share.lan] }\r\n");
});

await step("a route to localhost reaches a backend on 127.0.0.1", async () => {
  await netwright("proxy", "start");
  await call("add_service", { host: "api.localhost", port: 3000 });
  assert.equal(await visit(8080, { host: "api.localhost" }), "200 Hello");
});

await step("the gateway's pipe gives no answer without its key", async () => {
  const { name } = JSON.parse(readFileSync(join(dir, "state/gateway/pipe.json"), "utf8"));
  const pipe = connect(`\\\\.\\pipe\\netwright-${name}`);
  await once(pipe, "connect");
  pipe.write("stop\n");
  assert.equal(await text(pipe).catch(() => ""), "");
  assert.equal((await call("proxy_status")).running, true);
});

await step("a write after a torn journal line", async () => {
  appendFileSync(join(dir, "state/audit.jsonl"), '{"v":1,"seq":');
  await call("add_service", { host: "torn.localhost", port: 3000 });
  await netwright("audit", "verify");
});

await step("a lease warns of the client's job, and the keeper ends it", async () => {
  const { warnings } = await call("add_service", { host: "brief.localhost", port: 3000, ttl: "20s" });
  assert.match(warnings.join(), /service install/);
  assert.equal(await visit(8080, { host: "brief.localhost" }), "200 Hello");
  await until(async () => !readFileSync(join(dir, "services.yaml"), "utf8").includes("brief"));
});

await step("a share lets its guest in, refuses a stranger, and undoes", async () => {
  const share = await call("share", { port: 3000, audience: "lan", hostname: "127.0.0.1", confirm: true });
  const [, secret] = (await netwright("secret", "show", share.guests[0].linkReference)).trim().split("#guest=");
  const port = Number(new URL(share.url).port);
  assert.equal(await visit(port, { authorization: `Bearer ${secret}` }), "200 Hello");
  assert.match(await visit(port, {}), /^401/);
  await netwright("undo", share.changeId, "--yes");
  await assert.rejects(visit(port, {}));
});

await step("run routes a dev server while it runs", async () => {
  const server = `require("http").createServer((_, reply) => reply.end("Shop")).listen(process.env.PORT, "127.0.0.1", () =>
    require("http").get({ host: "127.0.0.1", port: 8080, headers: { host: "shop.localhost" } }, (reply) =>
      reply.on("data", (body) => process.stdout.write("Got " + body, () => process.exit()))));`;
  writeFileSync(join(project, "server.cjs"), server);
  assert.match(await netwright("run", "shop", "--", process.execPath, "server.cjs"), /Got Shop/);
  assert.doesNotMatch(readFileSync(join(dir, "services.yaml"), "utf8"), /shop/);
});

await step("client add writes an entry through which a client calls a tool", async () => {
  const { entry } = JSON.parse(await netwright("client", "add", "cursor", "--json"));
  const client = new Client({ name: "story", version: "1" });
  await client.connect(new StdioClientTransport({ ...entry, stderr: "ignore" }));
  const result = await client.callTool({ name: "list_services" }).finally(() => client.close());
  assert.match(JSON.stringify(result), /api\.localhost/);
});

await step("service install writes a scheduled task", async () => {
  const path = /^Wrote (.*)/.exec(await netwright("service", "install", "--no-systemctl"))[1];
  assert.match(readFileSync(path, "utf16le"), /<LogonTrigger>[^]*My Instance" up --service<\/Arguments>/);
});

await step("status, logs and proxy stop", async () => {
  assert.match(await netwright("status"), /running on ports 8080/);
  assert.match(await netwright("logs"), /200 {2}GET api\.localhost/);
  await netwright("proxy", "stop");
});

await step("the main story, over stdio, HTTP and SSE", async () => {
  const { stdout } = await execa(process.execPath, [resolve("demo.mjs"), command], { ...options, timeout: 600_000 });
  assert.match(stdout, /The journal is intact/);
});

process.exit();
