import { chmodSync, lstatSync, statSync, symlinkSync, truncateSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readText, writeAtomic } from "../../src/instance/files.js";
import { linesBackward } from "../../src/instance/lines-backward.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();

test("replacing a file keeps its mode and the symlink to it", async () => {
  const instance = newInstance();
  instance.write("real/config", "old");
  chmodSync(instance.path("real/config"), 0o640);
  symlinkSync("real/config", instance.path("link"));
  await writeAtomic(instance.path("link"), "new");
  expect(lstatSync(instance.path("link")).isSymbolicLink()).toBe(true);
  expect(instance.read("real/config")).toBe("new");
  expect(statSync(instance.path("real/config")).mode & 0o777).toBe(0o640);
});

test("a file past the size limit is refused unread", async () => {
  const instance = newInstance();
  instance.write("big", "");
  truncateSync(instance.path("big"), 2 ** 32);
  await expect(readText(instance.path("big"))).rejects.toMatchObject({ code: "too_large" });
});

const SERVICES = `# сервисы 服务\r\nservices:\r\n  - host: a.test\r\n    paths: [{ path: /, target: ${port} }]\r\n`;
const SAVED_AS = {
  "UTF-8 with a BOM": (text) => Buffer.from(`\ufeff${text}`),
  "UTF-16LE": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "UTF-16LE without a BOM": (text) => Buffer.from(text, "utf16le"),
};

test.each(Object.entries(SAVED_AS))("our files work in %s, and stay in it", async (_name, save) => {
  const instance = newInstance();
  instance.write("netwright.yaml", save("name: 边缘\r\n"));
  instance.write("services.yaml", save(SERVICES));
  const agent = await connect(instance);
  expect((await agent.call("server_info")).name).toBe("边缘");
  const { changeId } = await agent.call("add_service", { host: "b.test", port });
  expect((await readText(instance.path("services.yaml"))).text).not.toMatch(/[^\r]\n/);
  await agent.call("change_undo", { changeId });
  expect(instance.filesContaining(save(SERVICES).toString())).toContain("services.yaml");
});

test("a file in a legacy code page is refused by line, and not rewritten", async () => {
  const instance = newInstance();
  const bytes = Buffer.from("services: []\n# café\n", "latin1");
  instance.write("services.yaml", bytes);
  const error = await (await connect(instance)).error("add_service", { host: "b.test", port });
  expect(error).toMatchObject({
    message: expect.stringMatching(/^services.yaml:2: .*legacy code page/),
    hint: "Save it as UTF-8.",
  });
  expect(statSync(instance.path("services.yaml")).size).toBe(bytes.length);
});

test("reading backward gives every whole line, across blocks and characters", async () => {
  const instance = newInstance();
  const line = fc
    .tuple(fc.constantFrom("a", "é", "服"), fc.oneof(fc.nat(3), fc.nat(70_000)))
    .map(([unit, count]) => unit.repeat(count));
  const property = fc.asyncProperty(fc.array(line, { maxLength: 8 }), line, async (lines, torn) => {
    instance.write("log", lines.map((text) => `${text}\n`).join("") + torn);
    const read = [];
    for await (const { text } of linesBackward(instance.path("log"))) read.unshift(text);
    return read.join("|") === lines.join("|") && read.length === lines.length;
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});
