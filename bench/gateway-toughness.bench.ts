import { once } from "node:events";
import { request } from "node:http";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../test/support/network.js";
import type { Figure } from "./figure.js";
import { benchGateway, loadDuring, tinyBackend } from "./gateway-rig.js";

const MB = 2 ** 20;
const CHANGES = 1000;

function* megabytes(count: number) {
  const chunk = Buffer.alloc(MB);
  for (let sent = 0; sent < count; sent++) yield chunk;
}

/** Counts a stream's bytes, resting for `pauseMs` after every 16 MB. */
async function countBytes(stream: Readable, pauseMs: number) {
  let bytes = 0;
  for await (const { length } of stream) {
    if (Math.floor((bytes + length) / (16 * MB)) > Math.floor(bytes / (16 * MB))) await sleep(pauseMs);
    bytes += length;
  }
  return bytes;
}

async function memory(): Promise<Figure[]> {
  const backend = await listen(async (incoming, response) => {
    if (incoming.method === "POST") response.end(String(await countBytes(incoming, 50)));
    else Readable.from(megabytes(Number(incoming.url.slice(1)))).pipe(response);
  });
  const { instance, port, metric } = await benchGateway(1, backend.port);
  const begin = (method, path) => request({ host: "127.0.0.1", port, method, path, headers: { host: "s0.test" } });
  async function upload(size: number) {
    const [response] = await once(Readable.from(megabytes(size)).pipe(begin("POST", "/")), "response");
    return Number(await text(response));
  }
  async function download(size: number) {
    const [response] = await once(begin("GET", `/${size}`).end(), "response");
    await sleep(2000);
    return countBytes(response, 100);
  }
  async function peakDuring(transfer, size: number) {
    let moved;
    const done = transfer(size).then((bytes) => (moved = bytes));
    let peak = 0;
    while (moved === undefined) {
      peak = Math.max(peak, await metric("resident_memory_bytes"));
      await Promise.race([done, sleep(50)]);
    }
    if (moved !== size * MB) throw new Error(`${moved} bytes of ${size * MB} arrived`);
    return peak / MB;
  }
  try {
    const figures = [{ name: "memory when idle", value: (await metric("resident_memory_bytes")) / MB, unit: "MB" }];
    for (const [name, transfer] of Object.entries({
      "upload to a slow backend": upload,
      "download by a slow reader": download,
    })) {
      const [small, large] = [await peakDuring(transfer, 128), await peakDuring(transfer, 1024)];
      figures.push(
        { name: `peak memory, 1 GB ${name}`, value: large, unit: "MB" },
        { name: "  against that of 128 MB", value: large / small, unit: "×", target: { atMost: 1.25 } },
      );
    }
    return figures;
  } finally {
    await Promise.all([instance.remove(), backend.close()]);
  }
}

async function routeChanges(): Promise<Figure[]> {
  const backend = await tinyBackend();
  const { instance, agent, port } = await benchGateway(10, backend.port);
  try {
    const { requests, failed } = await loadDuring(port, "s0.test", async () => {
      for (let change = 0; change < CHANGES; change++) {
        // Another path of the same host, to the same backend: as near to the loaded route as a change can be.
        const route = { host: "s0.test", path: "/changing" };
        const { live } = await (change % 2 === 0
          ? agent.call("add_service", { ...route, target: `127.0.0.1:${backend.port}` })
          : agent.call("remove_service", route));
        if (!live) throw new Error(`change ${change} did not go live`);
      }
    });
    return [
      { name: "requests to an untouched route during 1,000 route changes", value: requests, unit: "" },
      { name: "  of which failed", value: failed, unit: "", target: { atMost: 0 } },
    ];
  } finally {
    await instance.remove();
    backend.close();
  }
}

export default async function (): Promise<Figure[]> {
  return [...(await memory()), ...(await routeChanges())];
}
