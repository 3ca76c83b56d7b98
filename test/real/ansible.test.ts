import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { fileOf } from "../network-file/round-trip.js";
import { newInstance } from "../support/instance.js";
import { pypiPackage } from "./support/packages.js";
import { expectedServer } from "./support/servers.js";
import { openSsh, startSshd } from "./support/sshd.js";

const ssh = await openSsh();
const ansible = await expectedServer("Ansible", () => pypiPackage("ansible-core", "2.19.3"));
const HOSTS = ["one", "two", "three", "four", "five"];

test.skipIf(!ssh || !ansible)("the role rolls a file out to five instances", { timeout: 1_200_000 }, async () => {
  const work = newInstance();
  const sshd = await startSshd(ssh);
  onTestFinished(sshd.stop);
  for (const host of HOSTS) await sshd.authorize(host);
  // The layout of "npm pack", without building the bundle that other tests run.
  await execa("tar", [
    "-czf",
    work.path("netwright.tgz"),
    "--transform=s,^,package/,",
    "package.json",
    "dist",
    "skills",
    "wrappers",
  ]);
  const python = (await execa("python3", ["-c", "import sys; print(sys.executable)"])).stdout;
  const vars = {
    ansible_ssh_common_args: `-F ${sshd.config}`,
    ansible_python_interpreter: python,
    ansible_remote_tmp: work.path("remote-tmp"),
    netwright_node: process.execPath,
    netwright_tarball: work.path("netwright.tgz"),
    netwright_file: work.path("network.yaml"),
    netwright_instance: work.path("{{ inventory_hostname }}/instance"),
    netwright_releases: work.path("{{ inventory_hostname }}/releases"),
    netwright_variables: { SITE: "{{ inventory_hostname }}" },
    // There is no service manager here, so no gateway runs.
    netwright_service_flags: ["--no-systemctl", "--dir", work.path("{{ inventory_hostname }}/units"), "--name", "nw"],
    netwright_require_live: false,
  };
  work.write(
    "inventory.yml",
    stringify({ all: { hosts: Object.fromEntries(HOSTS.map((host) => [host, null])), vars } }),
  );
  const declare = (port: number) =>
    work.write("network.yaml", fileOf({ gateway: { services: [{ host: "${SITE}.test", port }] } }));
  const services = () => HOSTS.map((host) => readFileSync(work.path(host, "instance/services.yaml"), "utf8"));

  async function play(...flags: string[]) {
    const env = {
      ...sshd.env,
      ...ansible.env,
      HOME: work.dir,
      LC_ALL: "C.UTF-8",
      ANSIBLE_SSH_EXECUTABLE: ssh.bin("ssh"),
      ANSIBLE_SSH_ARGS: "-o ControlMaster=no",
      ANSIBLE_SSH_TRANSFER_METHOD: "piped",
      ANSIBLE_PIPELINING: "1",
      ANSIBLE_TIMEOUT: "120",
    };
    const args = [
      ansible.bin("ansible-playbook"),
      "-i",
      work.path("inventory.yml"),
      resolve("ansible/rollout.yml"),
      ...flags,
    ];
    const { all, exitCode } = await execa(python, args, { env, reject: false, all: true, stdin: "ignore" });
    const recap = [...all.matchAll(/^(\w+) +: ok=\d+ +changed=(\d+)/gm)].map(([, host, count]) => [
      host,
      Number(count),
    ]);
    return { exitCode, output: all, changed: Object.fromEntries(recap) };
  }

  declare(3000);
  const onNewHost = await play("--check", "--limit", "one");
  expect(onNewHost.exitCode, onNewHost.output).toBe(0);
  expect(onNewHost.changed.one).toBeGreaterThan(0);
  expect(existsSync(work.path("one"))).toBe(false);

  const first = await play();
  expect(first.exitCode, first.output).toBe(0);
  const installed = services();
  for (const [index, host] of HOSTS.entries()) {
    expect(installed[index]).toContain(`host: ${host}.test`);
    expect(work.read(`${host}/instance/start-mcp-stdio.sh`)).toContain(work.path(host, "releases"));
    expect(work.read(`${host}/units/nw.service`)).toContain(work.path(host, "instance"));
  }
  const second = await play();
  expect(second.changed, second.output).toEqual(Object.fromEntries(HOSTS.map((host) => [host, 0])));

  declare(3001);
  const check = await play("--check", "--diff", "--limit", "two");
  expect(check.changed, check.output).toEqual({ two: 1 });
  expect(check.output).toContain("+target: http://localhost:3001");

  work.write("one/instance/netwright.yaml", "guard: { readOnly: true }\n");
  const failing = await play();
  expect(failing).toMatchObject({ exitCode: 2, output: expect.stringContaining("readOnly") });
  expect(Object.keys(failing.changed)).toEqual(["one"]);
  expect(services()).toEqual(installed);
});
