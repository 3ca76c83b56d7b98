import { appendFileSync, linkSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync } from "node:fs";
import { open } from "node:fs/promises";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { fileChecks } from "../../src/doctor/file-checks.js";
import { encodeText } from "../../src/formats/text.js";
import { repairInterruptedSaves, saveEdits } from "../../src/host/managed-file.js";
import { isHalfWritten, overwrite } from "../../src/host/overwrite.js";
import { readText } from "../../src/instance/files.js";
import { openInstance } from "../../src/instance/instance.js";
import { newInstance } from "../support/instance.js";

async function setUp(content: string | Buffer) {
  const files = newInstance();
  files.write("app.conf", content, 0o640);
  const instance = await openInstance(files.dir, {}, []);
  const read = async (name = "app.conf") => ({ ...(await readText(files.path(name))), path: files.path(name) });
  return { files, instance, read };
}

/** Every later write in place gets half its bytes out and fails, so that the repair fails too, as if it never ran. */
async function breakWrites() {
  const handle = await open(import.meta.filename);
  const prototype = Object.getPrototypeOf(handle);
  await handle.close();
  const { write } = prototype;
  const spy = vi.spyOn(prototype, "write").mockRejectedValue(new Error("The disk is gone"));
  spy.mockImplementationOnce(function (bytes, ...rest) {
    return write.call(this, bytes.subarray(0, bytes.length / 2), ...rest);
  });
  onTestFinished(() => spy.mockRestore());
  return () => spy.mockRestore();
}

test.each(["a longer text than it had\n", "short\n", ""])("saving %j keeps the inode, mode and links", async (text) => {
  const { files, instance, read } = await setUp("the first text\n");
  linkSync(files.path("app.conf"), files.path("hard"));
  symlinkSync("app.conf", files.path("soft"));
  const { ino, mode } = statSync(files.path("app.conf"));
  const { revert } = await saveEdits(instance, [{ file: await read("soft"), text }]);
  expect(statSync(files.path("app.conf"))).toMatchObject({ ino, mode });
  expect(files.read("hard")).toBe(text);
  await revert();
  expect(files.read("hard")).toBe("the first text\n");
  expect(readdirSync(files.path("state/saves"))).toEqual([]);
});

test("UTF-16 is saved as it was found", async () => {
  const encoding = { charset: "utf-16be", bom: true };
  const { files, instance, read } = await setUp(encodeText("name: größer\r\n", encoding));
  await saveEdits(instance, [{ file: await read(), text: "a: ü\r\n" }]);
  expect(readFileSync(files.path("app.conf"))).toEqual(encodeText("a: ü\r\n", encoding));
});

test("a hand edit since the read is a conflict, and the other files of the save are put back", async () => {
  const { files, instance, read } = await setUp("one\n");
  files.write("second.conf", "two\n");
  const edits = [await read(), await read("second.conf")].map((file) => ({ file, text: "ours\n" }));
  files.write("saved", "theirs\n");
  renameSync(files.path("saved"), files.path("second.conf"));
  await expect(saveEdits(instance, edits)).rejects.toMatchObject({ code: "conflict" });
  expect([files.read("app.conf"), files.read("second.conf")]).toEqual(["one\n", "theirs\n"]);
});

test("a half-written file is repaired", async () => {
  const { files, instance, read } = await setUp("port = 1111111111\n");
  const mend = await breakWrites();
  await expect(saveEdits(instance, [{ file: await read(), text: "port = 2222222222\n" }])).rejects.toThrow(
    "app.conf cannot be written",
  );
  expect(files.read("app.conf")).toBe("port = 2222211111\n");
  expect(await fileChecks(instance, [])).toMatchObject([{ status: "fail" }]);
  mend();
  expect(await repairInterruptedSaves(instance)).toEqual([]);
  expect(files.read("app.conf")).toBe("port = 1111111111\n");
});

test("a hand edit after an interrupted save stays, and doctor names the copy of the earlier content", async () => {
  const { files, instance, read } = await setUp("port = 1111111111\n");
  const mend = await breakWrites();
  await expect(saveEdits(instance, [{ file: await read(), text: "port = 2222222222\n" }])).rejects.toThrow("disk");
  mend();
  files.write("app.conf", "port = 3\n");
  const [{ status, detail }] = await fileChecks(instance, []);
  expect(status).toBe("warn");
  expect(readFileSync(/is in (.*)\.$/.exec(detail)[1], "utf8")).toBe("port = 1111111111\n");
  expect(files.read("app.conf")).toBe("port = 3\n");
});

test("wherever an overwrite stops, what it leaves is recognised, and a line that a person adds is not", async () => {
  const text = fc
    .string({ unit: fc.constantFrom("a", "b", "=", "\n"), maxLength: 1200, size: "max" })
    .map((each) => Buffer.from(each));
  const stopsAnywhere = fc.asyncProperty(text, text, fc.nat(2500), async (before, after, budget) => {
    let disk = before;
    const handle = {
      async write(bytes, _offset, _length, at) {
        if (budget === 0) throw new Error("killed");
        const part = bytes.subarray(0, budget);
        budget -= part.length;
        disk = Buffer.concat([disk.subarray(0, at), part, disk.subarray(at + part.length)]);
        return { bytesWritten: part.length };
      },
      truncate: async (length) => void (disk = disk.subarray(0, length)),
      datasync: async () => {},
    };
    const change = { before, after, filler: Buffer.from("\n") };
    const finished = await overwrite(handle, change).then(
      () => true,
      () => false,
    );
    expect(finished ? disk.equals(after) : isHalfWritten(disk, change)).toBe(true);
    expect(isHalfWritten(Buffer.concat([disk, Buffer.from("# mine\n")]), change)).toBe(false);
  });
  await fc.assert(stopsAnywhere, { seed: 13, numRuns: 200 });
});

/** Runs `edit` just before the nth write or sync of any file handle from now on. Tells whether it has run. */
async function duringSave(nth: number, edit: () => void) {
  const handle = await open(import.meta.filename);
  const prototype = Object.getPrototypeOf(handle);
  await handle.close();
  let calls = 0;
  for (const method of ["write", "datasync"]) {
    const real = prototype[method];
    const spy = vi.spyOn(prototype, method).mockImplementation(function (...args) {
      if (++calls === nth) edit();
      return real.apply(this, args);
    });
    onTestFinished(() => spy.mockRestore());
  }
  return () => calls >= nth;
}

const MOMENTS = ["a = 1\n", "a = 22\nb = 2\n", "a = 333\nb = 3\nc = 3\n"].flatMap((text) =>
  [1, 2].map((nth) => ({ text, nth })),
);

test.each([...MOMENTS, { text: "a = 1\n", nth: 3 }])(
  "a line that is appended during a save is kept (%j)",
  async ({ text, nth }) => {
    const original = "a = 11\nb = 1\n";
    const { files, instance, read } = await setUp(original);
    const edit = { file: await read(), text };
    const hasRun = await duringSave(nth, () => appendFileSync(files.path("app.conf"), "theirs = 1\n"));
    const outcome = await saveEdits(instance, [edit]).then(
      () => "saved",
      ({ code }) => code,
    );
    expect([hasRun(), outcome]).toEqual([true, expect.stringMatching(/^(saved|conflict)$/)]);
    expect(files.read("app.conf").replace(/\n+/g, "\n")).toBe(`${outcome === "saved" ? text : original}theirs = 1\n`);
    expect(readdirSync(files.path("state/saves"))).toEqual([]);
  },
);

test("a file that is saved over during a save is a conflict, which names a copy of its earlier content", async () => {
  const { files, instance, read } = await setUp("a = 1\n");
  const edit = { file: await read(), text: "a = 2\n" };
  await duringSave(2, () => files.write("app.conf", "theirs = 1\n"));
  const { code, hint } = await saveEdits(instance, [edit]).catch((error) => error);
  expect([code, files.read("app.conf")]).toEqual(["conflict", "theirs = 1\n"]);
  expect(readFileSync(/is in (.*)\.$/.exec(hint)[1], "utf8")).toBe("a = 1\n");
});
