import { readFileSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { addressesIn, withHostsBlock } from "../../src/host/hosts-file.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";

const services = (...hosts) =>
  `services:\n${hosts.map((host) => `  - { host: "${host}", paths: [{ target: 3000 }] }\n`).join("")}`;

test.each(["", "127.0.0.1 localhost\n", "127.0.0.1 localhost\r\n# mine\r\n", "127.0.0.1 localhost", "a\n\n\n"])(
  "a block added to %j and taken out again leaves the same text",
  (text) => {
    const synced = withHostsBlock(text, "hosts", "a1", ["a.test", "b.test"]);
    expect([addressesIn(synced, "b.test"), synced.startsWith(text)]).toEqual([["127.0.0.1"], true]);
    expect(withHostsBlock(synced, "hosts", "a1", ["a.test", "b.test"])).toBe(synced);
    expect(withHostsBlock(synced, "hosts", "a1", [])).toBe(text);
  },
);

test("another instance's block is left alone, and half a block is refused with its line", () => {
  const theirs = withHostsBlock("# top\n", "hosts", "b2", ["b.test"]);
  expect(withHostsBlock(withHostsBlock(theirs, "hosts", "a1", ["a.test"]), "hosts", "a1", [])).toBe(theirs);
  expect(() => withHostsBlock(theirs.replace(/# END.*/, "10.0.0.1 nas"), "hosts", "b2", [])).toThrow("hosts:2:");
});

test("a name counts only as a whole name outside a comment", () => {
  expect(addressesIn("# 127.0.0.1 a.test\n::1\tb.a.test A.test # x\n127.0.0.1 aa.test\n", "a.test")).toEqual(["::1"]);
});

test("hosts sync follows the services in place, and hosts clean puts the file back", async () => {
  const instance = newInstance();
  const original = "\ufeff127.0.0.1 localhost\r\n192.0.2.1 b.test\r\n";
  instance.write("hosts", original);
  const [file, { ino }] = [instance.path("hosts"), statSync(instance.path("hosts"))];
  const hosts = (...args) => instance.cli("hosts", ...args, "--file", file);
  instance.write("services.yaml", services("a.test", "*.app.test"));
  expect((await hosts("sync", "--dry-run")).stdout).toContain("+ 127.0.0.1 a.test");
  expect(instance.read("hosts")).toBe(original);
  expect((await hosts("sync")).stdout).toContain("*.app.test is left out");
  expect(instance.read("hosts")).toContain("\r\n127.0.0.1 a.test\r\n");

  instance.write("hosts", `${instance.read("hosts")}192.0.2.2 later\r\n`);
  instance.write("services.yaml", services("b.test"));
  expect((await hosts("sync")).stdout).toContain("gives b.test the address 192.0.2.1");
  expect(instance.read("hosts")).not.toContain("a.test");
  expect((await hosts("sync")).stdout).toContain("No change needed");
  expect((await hosts("clean")).code).toBe(0);
  expect([readFileSync(file, "utf8"), statSync(file).ino]).toEqual([`${original}192.0.2.2 later\r\n`, ino]);
  expect(instance.journal().at(-1)).toMatchObject({ tool: "hosts clean", status: "applied" });
});

test("add_service and update_service return the URL, and warn of a name that does not resolve", async () => {
  const agent = await connect(newInstance({ gateway: { httpPort: 80, httpsPort: 8443 } }));
  const route = { host: "nowhere.invalid", path: "/api", port: 3000 };
  const expected = {
    url: "http://nowhere.invalid/api",
    httpsUrl: "https://nowhere.invalid:8443/api",
    warnings: expect.arrayContaining([expect.stringMatching(/does not resolve nowhere.invalid.*hosts sync/)]),
  };
  expect(await agent.call("add_service", route)).toMatchObject(expected);
  expect(await agent.call("add_service", route)).toMatchObject({ ...expected, applied: false });
  expect(await agent.call("update_service", { ...route, port: 3001 })).toMatchObject(expected);
});
