import { spawn } from "node:child_process";
import { once } from "node:events";
import { symlinkSync, utimesSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { namesFile, processesOf, savedSinceStart } from "../../src/host/processes.js";
import { newInstance } from "../support/instance.js";

test.skipIf(process.platform !== "linux")("a process is found with its file and its start", async () => {
  const instance = newInstance();
  const [name, file] = [`cat-${process.pid}`, instance.path("settings")];
  instance.write("settings", "ready");
  symlinkSync("/bin/cat", instance.path(name));
  const child = spawn(instance.path(name), ["settings", "-"], { cwd: instance.dir, argv0: "cat" });
  onTestFinished(() => void child.kill());
  await once(child.stdout, "data");

  const [found] = await processesOf([name]);
  expect([found.pid, await namesFile(found, found.args[1], file)]).toEqual([String(child.pid), true]);
  expect(await namesFile(found, "other", file)).toBe(false);
  const savedAfter = (seconds: number) => {
    utimesSync(file, 0, Date.now() / 1000 + seconds);
    return savedSinceStart(found, [file]);
  };
  expect([await savedAfter(-600), await savedAfter(600)]).toEqual([false, true]);
});
