import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname } from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { TestInstance } from "../support/instance.js";
import { normalised, patternOf, stepsOf, withValues } from "../support/transcript.js";
import { copyOfTree } from "./support/tree.js";

// A newcomer without root, with an empty home and a fresh clone, types what the README and the first tutorial say.

const SLOW = { timeout: 900_000 };
const scratch = new TestInstance();
const [home, clone] = [scratch.path("home"), scratch.path("clone")];
const isRoot = process.getuid() === 0;
const user = isRoot ? "nobody" : userInfo().username;
const asUser = isRoot ? ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"] : [];
const env = {
  HOME: home,
  SHELL: "/bin/bash",
  PATH: `${dirname(process.execPath)}:/usr/bin:/bin:/usr/sbin`,
  NETWRIGHT_DISCOVERY_ROOT: home,
};
const [setUp, runTests] = /^```sh\n(.*?)^```/ms
  .exec(readFileSync("README.md", "utf8"))[1]
  .replace(/ *#.*/g, "")
  .trim()
  .split("\n");

async function typeInClone(line: string) {
  // The way to the registry is all that it inherits.
  const registry = { npm_config_registry: (await execa("npm", ["config", "get", "registry"])).stdout };
  const ofNetwork = Object.entries(process.env).filter(([name]) => /^(https?_proxy|NODE_EXTRA_CA_CERTS)$/i.test(name));
  const [program, ...args] = [...asUser, "sh", "-c", line];
  return execa(program, args, {
    cwd: clone,
    env: { ...env, ...registry, ...Object.fromEntries(ofNetwork) },
    extendEnv: false,
    input: "",
  });
}

/** One bash, in a network of its own whose only other interface has the tutorial's address. */
function openTerminal() {
  const network =
    "ip link set lo up && ip link add lan type veth peer name phone && ip addr add 192.168.1.20/24 dev lan";
  const script = `${network} && ip link set lan up && ip link set phone up && exec "$@" bash 2>&1`;
  const args = [...(isRoot ? [] : ["--map-current-user", "--keep-caps"]), "--net", "sh", "-c", script, "sh", ...asUser];
  const shell = spawn("unshare", args, { cwd: home, env, detached: true });
  onTestFinished(() => void process.kill(-Number(shell.pid), "SIGTERM"));
  let output = "";
  shell.stdout.on("data", (chunk) => (output += chunk));
  return async (line: string) => {
    output = "";
    // A person who starts a server waits until it answers.
    const wait = line.endsWith("&") ? "until curl --silent --output /dev/null localhost:3000; do sleep 0.2; done" : "";
    shell.stdin.write(`${line}\n${wait}\necho TYPED\n`);
    await expect.poll(() => output, { timeout: 120_000 }).toMatch(/TYPED\n$/);
    return output
      .replace(/TYPED\n$/, "")
      .replaceAll(home, "/home/ops")
      .replaceAll(`${user} (`, "ops (");
  };
}

beforeAll(async () => {
  await copyOfTree(clone);
  scratch.write("home/.keep", "");
  if (isRoot) await execa("chown", ["-R", "nobody:nogroup", scratch.dir]);
});
afterAll(() => scratch.remove());

test(
  "the README's first command installs and runs netwright, and the tutorial prints what it shows",
  SLOW,
  async () => {
    const { stdout } = await typeInClone(setUp);
    expect(stdout).toContain("Created the instance");
    const type = openTerminal();
    await type(/^ {2}(export PATH=.*)/m.exec(stdout)[1]);
    const values: Record<string, string> = {};
    for (const { command, output } of stepsOf("docs/tutorial.md")) {
      const printed = normalised(await type(withValues(command, values)));
      const pattern = patternOf(output, values);
      expect.soft(printed, `$ ${command}\n${printed}`).toMatch(pattern);
      Object.assign(values, pattern.exec(printed)?.groups);
    }
  },
);

test("a file that this user cannot write is a warning at discovery, and is refused at the preview", SLOW, async () => {
  scratch.write("home/etc/frp/frpc.toml", 'serverAddr = "frp.example.com"\n', 0o444);
  const type = openTerminal();
  await type("PATH=~/.local/bin:$PATH");
  expect(await type("netwright init --discover --yes")).toMatch(/Warning: \S+frpc.toml cannot be written/);
  const proxy = { name: "a", type: "tcp", localPort: 3000, remotePort: 13_000, dryRun: true };
  expect(await type(`netwright call frp_proxy_add '${JSON.stringify(proxy)}'`)).toMatch(/"error".*cannot be written/);
});

test("run and proxy start take another port when 8080 is taken", SLOW, async () => {
  const type = openTerminal();
  await type("PATH=~/.local/bin:$PATH");
  await type(
    `node -e 'for (const port of [8080, 3000]) http.createServer((_, r) => r.end()).listen(port, "127.0.0.1")' &`,
  );
  const withInstance = (name: string, line: string) =>
    type(`(export NETWRIGHT_INSTANCE=~/${name}; ${line}; netwright proxy stop)`);
  expect(await withInstance("a", "netwright run shop -- true")).toContain("http://shop.localhost:8081/");
  expect(await withInstance("b", "netwright proxy start")).toContain("http://127.0.0.1:8081");
});

test("the README's second command needs no other before it", SLOW, async () => {
  await typeInClone("rm -rf node_modules dist");
  // CI has run the whole suite already, so one file shows that the command works.
  expect((await typeInClone(`${runTests} -- test/host/other-systems.test.ts`)).stdout).toMatch(/passed/);
});
