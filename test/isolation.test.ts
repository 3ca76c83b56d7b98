import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { delimiter } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { newInstance } from "./support/instance.js";

test("the tests' PATH has a shell, and none of the programs that netwright manages", () => {
  const programs = newInstance()
    .env.PATH.split(delimiter)
    .flatMap((folder) => readdirSync(folder));
  expect(programs).toContain("sh");
  const managed = /^(frp[cs]|cloudflared|nginx|caddy|docker|tailscale|ssh|sudo|systemctl|journalctl|launchctl)$/;
  expect(programs.filter((name) => managed.test(name))).toEqual([]);
});

test.runIf(process.platform === "linux")("an instance sees only the processes that its test shows it", async () => {
  const instance = newInstance({});
  instance.write("machine/frpc.toml", 'serverAddr = "203.0.113.1"\n');
  instance.write("machine/frpc", "#!/bin/sh\necho up\nread -r _\n", 0o755);
  const child = spawn(instance.path("machine/frpc"), ["-c", "frpc.toml"], { cwd: instance.path("machine") });
  onTestFinished(() => void child.stdin.end());
  await once(child.stdout, "data");
  const discovered = async () => (await instance.cli("init", "--discover", "--json")).stdout;

  expect(await discovered()).not.toContain(`process ${child.pid}`);
  instance.showProcess(child.pid);
  expect(await discovered()).toContain(`process ${child.pid}`);
});
