import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, test } from "vitest";
import { newBackend } from "../support/gateway.js";
import { BIN, newInstance, type TestInstance } from "../support/instance.js";
import { SHARING, sharingAgent, statusOf, visit } from "./setup.js";

const ON_LOOPBACK = ["--hostname", "127.0.0.1"];
const SERVER = [
  process.execPath,
  "-e",
  `require("http").createServer((_, response) => response.end(process.env.NETWRIGHT_SHARE_URL))
    .listen(process.env.PORT, "127.0.0.1", () => console.log("up at", process.env.NETWRIGHT_URL));`,
];

/** A command in a process of its own, once it has printed `ready`. */
async function started(instance: TestInstance, args: string[], ready: RegExp, folder = "") {
  const child = spawn(process.execPath, [BIN, ...args], { env: instance.env, cwd: instance.path(folder) });
  instance.beforeRemoval(() => child.kill("SIGKILL"));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const status = once(child, "close").then(([code]) => code);
  await expect.poll(() => output, { timeout: 30_000 }).toMatch(ready);
  const [, url, secret] = /(http\S+)#guest=(\S+)/.exec(output) ?? [];
  return { child, status, output, url, bearer: { authorization: `Bearer ${secret}` } };
}

test("share prints a link and its QR code, and ends the share on Ctrl-C", async () => {
  const { instance } = await sharingAgent(newInstance(SHARING));
  const args = ["share", String((await newBackend()).port), ...ON_LOOPBACK];
  const { child, status, output, url, bearer } = await started(instance, [...args, "--guest", "ann"], /Ctrl-C/);
  expect([output, await statusOf(url, bearer)]).toEqual([expect.stringMatching(/[█▀▄ ]{30}/), 200]);
  expect((await instance.cli("share", "list")).stdout).toMatch(/^ann +1 /m);
  child.kill("SIGINT");
  expect([await status, await statusOf(url)]).toEqual([0, "ECONNREFUSED"]);
  expect(await instance.cli(...args, "--public")).toMatchObject({ code: 1, stderr: expect.stringContaining("--yes") });
});

test("run names itself for its project and worktree, and a kill ends its share", async () => {
  const { instance, agent } = await sharingAgent(newInstance(SHARING));
  instance.write("shop/.git/HEAD", "");
  instance.write("shop/package.json", '{"name": "@acme/Web_Shop"}');
  instance.write("fix cart/.git", `gitdir: ${instance.path("shop/.git/worktrees/fix-cart")}\n`);
  const run = (folder, ...args) => started(instance, ["run", ...args, "--", ...SERVER], /up at/, folder);
  const shared = await run("shop", "--share", ...ON_LOOPBACK);
  await Promise.all([run("fix cart"), run("fix cart", "web-shop")]);
  const hosts = (await agent.call("list_services")).items.map(({ host }) => host);
  expect(hosts.toSorted()).toEqual(["fix-cart.shop.localhost", "fix-cart.web-shop.localhost", "web-shop.localhost"]);

  expect((await visit(shared.url, shared.bearer)).body).toBe(shared.url);
  shared.child.kill("SIGKILL");
  await expect.poll(async () => (await agent.call("share_list")).total, { timeout: 15_000 }).toBe(0);
});
