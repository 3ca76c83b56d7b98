// Holds the map and the trace to a real proxy: the same seeded requests go to both.

import fc from "fast-check";
import { expect } from "vitest";
import { ENDS, STARTS } from "./host-sites.js";

/** 9100 checks credentials for a proxy. Each other port answers with its number. */
export const BACKENDS = `
  const { createServer } = require("node:http");
  const check = (request, response) => response.writeHead(request.headers.authorization ? 200 : 401).end();
  for (let port = 9100; port < 9110; port++)
    createServer(port === 9100 ? check : (_, response) => response.end("backend " + port)).listen(port, process.argv[1]);
  setTimeout(() => console.log("up"));`;

/** For each request: the port of the backend that answers it, and whether that takes credentials. */
const PROBE = `
  const { text } = require("node:stream/consumers");
  const ask = ({ port, host, path, tls }, auth) => new Promise((done) =>
    require(tls ? "node:https" : "node:http").get(
      { host: "127.0.0.1", port, path, auth, headers: { host }, agent: false, rejectUnauthorized: false },
      (response) => text(response).then((body) => done(/^backend (\\d+)$/.exec(body)?.[1]))).on("error", () => done()));
  (async () => {
    const answers = [];
    for (const request of JSON.parse(process.argv[1])) {
      const backend = await ask(request, "staff:plain-words");
      answers.push({ backend, guarded: backend !== undefined && backend !== (await ask(request)) });
    }
    console.log(JSON.stringify(answers));
  })();`;

interface Comparison {
  name: string;
  namespace;
  agent;
  /** The tunnel's rows. It leads each host to the proxy. */
  rows: { entry: string; hops: string[]; target: string; protection: string }[];
  hosts: string[];
  port: number;
  tls?: boolean;
  count?: number;
}

/** Gives the backends that answered. At most a tenth of the requests may be unknown. */
export async function compareWithProxy({ name, namespace, agent, rows, hosts, port, tls, count = 200 }: Comparison) {
  const triple = fc.tuple(...[hosts, STARTS, ENDS].map((choices) => fc.constantFrom(...choices)));
  const seed = Number(process.env.NETWRIGHT_TEST_SEEDS ?? 21);
  const requests = fc
    .sample(fc.noBias(triple), { seed, numRuns: count })
    .map(([host, start, end]) => ({ port, tls, host, path: (start + end).replace(/^(?!\/)/, "/") }));
  const real = JSON.parse(await namespace.run(process.execPath, ["-e", PROBE, JSON.stringify(requests)]));

  const traces = [];
  for (let index = 0; index < requests.length; index += 20) {
    const some = requests.slice(index, index + 20).map(({ host, path }) => ({ url: `https://${host}${path}` }));
    traces.push(...(await Promise.all(some.map((args) => agent.call("exposure_trace", args)))));
  }
  let unknown = 0;
  for (const [index, { host, path }] of requests.entries()) {
    const routes = traces[index].hops.filter(({ hop }) => hop === "route");
    const story = JSON.stringify({ host, path, real: real[index], routes });
    if (routes.at(-1).status === "unknown") {
      unknown++;
      continue;
    }
    const [, target, backend] = /sends it to ([\w.]+:(\d+))/.exec(routes.at(-1).detail) ?? [];
    const guarded = backend !== undefined && routes.some(({ detail }) => detail.includes("behind"));
    expect({ backend, guarded }, story).toEqual(real[index]);
    if (!backend) continue;
    // The map has that very chain as a row.
    const passed = routes.map(({ detail }) => detail.replace(/'s(?: rule for)?(.*) sends it .*/, "$1"));
    const named = (hop: string) => hop.replace(/ in the container .*/, "");
    const row = rows.find(
      ({ entry, hops }) => new URL(entry).host === host && hops.slice(1).map(named).join() === passed.join(),
    );
    expect([row?.target, !["none", "unknown"].includes(row?.protection)], story).toEqual([target, guarded]);
  }
  const answered = real.flatMap(({ backend }) => backend ?? []);
  console.log(`${name}: ${unknown} of ${count} unknown, ${answered.length} reach a backend`);
  expect(unknown).toBeLessThanOrEqual(count / 10);
  return new Set(answered);
}
