import { expect, test } from "vitest";
import { explainNoConnection } from "../../src/gateway/builtin/failures.js";
import { parseLsof, parseNetstat } from "../../src/host/listed-programs.js";
import { scheduledTask } from "../../src/host/scheduled-task.js";
import { existingPipe, newPipe } from "../../src/host/sealed-pipe.js";
import { newInstance } from "../support/instance.js";

const plain = (programs) => Object.fromEntries([...programs].map(([port, names]) => [port, [...names]]));

test("lsof's fields give the program at each port", () => {
  const text = "p7\ncredis-server\nf6\nn127.0.0.1:7777\nf7\nn[::1]:7777\np9\ncCode\\x20Helper\nf3\nn*:5173\n";
  expect(plain(parseLsof(text))).toEqual({ 7777: ["redis-server"], 5173: ["Code Helper"] });
});

test("netstat's listeners are found in any language, and its connections are not taken for them", () => {
  const sockets = [
    "  Proto  Lokale Adresse    Remoteadresse    Status       PID",
    "  TCP    0.0.0.0:7777      0.0.0.0:0        ABHÖREN      812",
    "  TCP    [::1]:3000        [::]:0           ABHÖREN      44",
    "  TCP    127.0.0.1:50000   127.0.0.1:7777   HERGESTELLT  44",
  ].join("\r\n");
  const tasks = '"redis-server.exe","812","Services","0","9 K"\r\n"node.exe","44","Console","1","9 K"\r\n';
  expect(plain(parseNetstat(sockets, tasks))).toEqual({ 7777: ["redis-server"], 3000: ["node"] });
});

test("a pipe's messages open only with its key, and only in their own direction", async () => {
  const { dir } = newInstance();
  expect(await existingPipe(dir)).toBeUndefined();
  const dead = await newPipe(dir);
  const server = await newPipe(dir);
  const client = await existingPipe(dir);
  const question = client.seal("TOKEN=secret", "question");
  expect(client.address).toBe(server.address);
  expect(dead.address).not.toBe(server.address);
  expect(server.open(question, "question")).toBe("TOKEN=secret");
  expect(Buffer.from(question, "base64").includes("secret")).toBe(false);
  expect(dead.open(question, "question")).toBeUndefined();
  expect(client.open(question, "answer")).toBeUndefined();
  expect(server.open("stop", "question")).toBeUndefined();
});

test("a scheduled task keeps each argument whole, and refuses a path that Windows would expand", () => {
  const task = (dir) =>
    scheduledTask({ description: "a", argv: ["C:\\Program Files\\node.exe", dir], workingDirectory: dir });
  expect(task("C:\\R&D team\\").join("\n")).toContain('<Arguments>"C:\\R&amp;D team\\\\"</Arguments>');
  expect(() => task("C:\\%TEMP%")).toThrow("variable");
});

test("a connection that failed at each of a name's addresses gives each reason", () => {
  const error = new AggregateError([new Error("connect EINVAL 127.0.0.1:3000"), new Error("connect EACCES ::1:3000")]);
  expect(explainNoConnection("localhost:3000", error, false)).toContain("EINVAL 127.0.0.1:3000; connect EACCES");
});
