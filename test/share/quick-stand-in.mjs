// Stands in for `cloudflared tunnel --url`: it announces an address and reports itself ready, and carries nothing.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";

const flag = (name) => process.argv[process.argv.indexOf(name) + 1];
writeFileSync("quick.json", JSON.stringify({ pid: process.pid, url: flag("--url") }));
const [host, port] = flag("--metrics").split(":");
createServer((_request, response) => response.end('{"readyConnections":1}')).listen(Number(port), host, () =>
  console.error(`INF |  https://${randomUUID().slice(0, 8)}.trycloudflare.com   |`),
);
