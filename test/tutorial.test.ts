import { readdirSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { FakeFrpc } from "./fakes/frp.js";
import { newInstance } from "./support/instance.js";
import { freePort, listen } from "./support/network.js";
import { normalised, patternOf, stepsOf, withValues } from "./support/transcript.js";

const FRPC_FILE = "machine/etc/frp/frpc.toml";
const ENDINGS = ["Let it expire", "Or undo it"];

/** The reader's machine: a running frpc and a dev server, with the page's name for each address and path. */
async function readersMachine() {
  const instance = newInstance();
  instance.env.NETWRIGHT_INSTANCE = instance.path(".netwright");
  const frpc = await FakeFrpc.start();
  instance.beforeRemoval(() => frpc.close());
  instance.write(FRPC_FILE, frpc.header, 0o600);
  await frpc.run(instance.path(FRPC_FILE));
  const backend = await listen((_request, response) => response.end("Hello\n"));
  onTestFinished(backend.close);
  const remotePort = String(await freePort());
  const names = [
    [instance.path("machine"), ""],
    [instance.dir, "/home/ops"],
    [`${userInfo().username} (`, "ops ("],
    [`127.0.0.1:${remotePort}`, "frp.example.com:13000"],
    [new RegExp(`\\b${remotePort}\\b`, "g"), "13000"],
    [new RegExp(`\\b${backend.port}\\b`, "g"), "3000"],
  ] as const;
  const asInPage = (text: string) => names.reduce((all, [real, shown]) => all.replaceAll(real, shown), text);
  const asHere = (command: string) =>
    command
      .replace("frp.example.com", "127.0.0.1")
      .replace(/\b1?3000\b/g, (port) => (port === "3000" ? String(backend.port) : remotePort));

  async function run(command: string) {
    const [program, ...args] = asHere(command)
      .match(/'[^']*'|\S+/g)
      .map((word) => word.replaceAll("'", ""));
    if (program === "curl") return (await fetch(args[0], { headers: { connection: "close" } })).text();
    if (program === "sleep") {
      instance.clock.advance(Number(args[0]) * 1000);
      await expect.poll(async () => (await instance.cli("lease", "list", "--json")).stdout).toMatch(/"total": ?0/);
      return "";
    }
    expect(program).toBe("netwright");
    const { stdout, stderr } = await instance.cli(...args);
    return asInPage(stdout + stderr);
  }
  return { instance, frpc, run };
}

test.each(ENDINGS)("the frp tutorial's commands print what it shows: %s", async (ending) => {
  const { instance, frpc, run } = await readersMachine();
  const steps = stepsOf("docs/tutorial-frp.md").filter(
    ({ heading }) => heading === ending || !ENDINGS.includes(heading),
  );
  expect(steps.at(-1).heading).toBe(ending);
  const ids: Record<string, string> = {};
  for (const { command, output } of steps) {
    const printed = await run(withValues(command, ids));
    const pattern = patternOf(output, ids);
    expect.soft(normalised(printed), `$ ${command}\n${printed}`).toMatch(pattern);
    Object.assign(ids, pattern.exec(normalised(printed))?.groups);
  }
  expect(instance.read(FRPC_FILE)).toBe(frpc.header);
  await expect(run("curl http://frp.example.com:13000/")).rejects.toThrow("fetch failed");
});

test("the README shows the first tutorial's change", () => {
  const [{ command, output }] = stepsOf("README.md");
  expect(stepsOf("docs/tutorial.md")).toContainEqual(expect.objectContaining({ command, output }));
});

test("the manual lists every skill", () => {
  const listed = readFileSync("docs/skills.md", "utf8").match(/(?<=^\| \[)[\w-]+/gm);
  expect(listed.toSorted()).toEqual(readdirSync("skills"));
});
