import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { run } from "../test/real/support/cache.js";
import { debianPackage } from "../test/real/support/packages.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";

const REPLY = "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 5\r\n\r\nhello";

/** Answers each GET with five bytes, at almost no cost, so that the proxy is what gets measured. */
export async function tinyBackend() {
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on("error", () => {}).on("data", (data) => data.includes("\r\n\r\n") && socket.write(REPLY));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, close: () => server.close() };
}

/** A gateway that serves `s0.test` and so on, all from one backend. */
export async function benchGateway(services: number, port: number, settings: object = {}) {
  const instance = new TestInstance({ gateway: { httpPort: 0, httpsPort: 0, metricsPort: 0 }, ...settings });
  const entry = (index) => `  - host: s${index}.test\n    paths:\n      - target: 127.0.0.1:${port}\n`;
  instance.write(
    "services.yaml",
    `services:\n${Array.from({ length: services }, (_, index) => entry(index)).join("")}`,
  );
  const agent = await connect(instance);
  instance.beforeRemoval(() => agent.call("proxy_stop"));
  await agent.call("proxy_start").catch(async (error) => {
    await instance.remove();
    throw error;
  });
  const status = await agent.call("proxy_status");
  async function metric(name: string) {
    const text = await (await fetch(`http://127.0.0.1:${status.metricsPort}/metrics`)).text();
    return Number(new RegExp(`^netwright_gateway_${name} (.+)$`, "m").exec(text)[1]);
  }
  return { instance, agent, port: status.httpPort, httpsPort: status.httpsPort, pid: status.pid, metric };
}

/** Linux counts a process's user and system time in hundredths of a second. */
export function cpuMicroseconds(pid: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/^.*\) /, "")
    .split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10_000;
}

/** V8 compiles the gateway's hot code after a number of requests, not after a time. */
export async function warmUp(send: () => Promise<{ requests: number }>) {
  for (let served = 0; served < 30_000;) served += (await send()).requests;
}

const wrkPackage = () => debianPackage("wrk", "4.1.0");

const HEADERS = ["User-Agent: wrk", "Accept: */*", "Authorization: Bearer sk-test-0123456789abcdef"];

function wrkArguments(port: number, host: string, seconds: number, path = "/items", more: string[] = []) {
  const headers = [`Host: ${host}`, ...HEADERS, ...more].flatMap((header) => ["-H", header]);
  return ["-t1", "-c32", `-d${seconds}s`, "--timeout", "30s", ...headers, `http://127.0.0.1:${port}${path}?page=2`];
}

function readReport(report: string) {
  const errors = /Socket errors: (.*)/.exec(report)?.[1].match(/\d+/g) ?? [];
  const refused = /Non-2xx or 3xx responses: (\d+)/.exec(report)?.[1] ?? 0;
  return {
    requests: Number(/(\d+) requests in/.exec(report)[1]),
    perSecond: Number(/Requests\/sec: +([\d.]+)/.exec(report)[1]),
    failed: [...errors, refused].reduce((sum, count) => sum + Number(count), 0),
  };
}

/** wrk with 32 connections. A run in which a request fails measures nothing, and throws. */
export async function load(port: number, host: string, seconds: number, path?: string, headers?: string[]) {
  const { bin, env } = await wrkPackage();
  const result = readReport(await run(bin("wrk"), wrkArguments(port, host, seconds, path, headers), { env }));
  if (result.failed > 0) throw new Error(`${result.failed} requests to ${host} failed`);
  return result;
}

/** h2load over HTTPS, with 4 connections of 8 streams. */
export async function loadOverHttp2(port: number, host: string, seconds: number) {
  const { bin, env } = await debianPackage("nghttp2-client", "1.52.0");
  const options = [
    "-c4",
    "-m8",
    `-D${seconds}`,
    `--connect-to=127.0.0.1:${port}`,
    ...HEADERS.flatMap((header) => ["-H", header]),
  ];
  const report = await run(bin("h2load"), [...options, `https://${host}:${port}/items?page=2`], { env });
  if (!/protocol: h2/.test(report) || !/ 0 failed.* 0 4xx, 0 5xx/s.test(report)) throw new Error(report);
  return { requests: Number(/(\d+) succeeded/.exec(report)[1]), perSecond: Number(/([\d.]+) req\/s/.exec(report)[1]) };
}

/** The same load as wrk's for as long as `work` takes. */
export async function loadDuring(port: number, host: string, work: () => Promise<unknown>) {
  const { bin, env } = await wrkPackage();
  const wrk = spawn(bin("wrk"), wrkArguments(port, host, 3600), { env });
  let report = "";
  wrk.stdout.on("data", (chunk) => (report += chunk));
  await once(wrk, "spawn");
  const closed = once(wrk, "close");
  await work().finally(() => wrk.kill("SIGINT"));
  await closed;
  return readReport(report);
}
