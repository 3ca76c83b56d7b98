import { chmodSync, chownSync, cpSync, readdirSync } from "node:fs";
import { execa } from "execa";
import { expect, test } from "vitest";
import { heldPort } from "../support/held-port.js";
import { BIN, newInstance } from "../support/instance.js";
import { expectJournalAgreesWithFile } from "../support/interrupted-write.js";

const port = await heldPort();

const SLOW = { timeout: 1_200_000 };
const add = (host) => ["call", "add_service", JSON.stringify({ host, port })];

const canMount = !(await execa("unshare", ["--mount", "--map-root-user", "true"], { reject: false })).failed;

test.skipIf(!canMount)(
  "on a disk that really fills, nothing acknowledged is lost and no file is torn",
  SLOW,
  async () => {
    const [small, copy] = [newInstance(), newInstance()];
    const script = `
    mount -t tmpfs -o size=120k tmpfs "$NETWRIGHT_INSTANCE" || exit 1
    for n in $(seq 16); do "$1" "$2" call add_service "{\\"host\\":\\"s$n.test\\",\\"port\\":${port}}"; done
    cp -a "$NETWRIGHT_INSTANCE/." "$3"`;
    const args = ["--mount", "--map-root-user", "sh", "-c", script, "sh", process.execPath, BIN, copy.dir];
    const results = (await execa("unshare", args, { env: small.env, lines: true })).stdout.map((line) =>
      JSON.parse(line),
    );
    expect(results[0].applied).toBe(true);
    expect(results.at(-1).error).toMatchObject({
      code: "unavailable",
      message: expect.stringContaining("no space left"),
    });
    const acknowledged = results.flatMap(({ applied }, index) => (applied ? `s${index + 1}.test` : []));
    expect(await expectJournalAgreesWithFile(copy)).toEqual(expect.arrayContaining(acknowledged));
  },
);

test.each(["services.yaml", "state"])("with %j read-only, a write fails clearly and reads go on", async (folder) => {
  const [instance, installed] = [newInstance(), newInstance()];
  await instance.cli(...add("kept.test"));
  // Permissions do not bind root, so root runs a copy of the command as nobody.
  const user = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  for (const part of ["dist", "package.json"]) cpSync(part, installed.path(part), { recursive: true });
  chmodSync(installed.dir, 0o755);
  if (user.uid)
    for (const file of [".", ...readdirSync(instance.dir, { recursive: true })])
      chownSync(instance.path(file), user.uid, user.gid);
  const run = async (...args) => {
    const options = { ...user, env: instance.env, cwd: installed.dir, reject: false };
    return JSON.parse((await execa(process.execPath, ["dist/netwright.js", ...args], options)).stdout);
  };

  chmodSync(instance.path(folder), 0o500);
  expect((await run(...add("new.test"))).error).toMatchObject({
    code: "unavailable",
    hint: expect.stringContaining("permission"),
  });
  expect((await run("call", "list_services")).total).toBe(1);
  chmodSync(instance.path(folder), 0o700);
  expect(await expectJournalAgreesWithFile(instance)).toEqual(["kept.test"]);
});
