// Stands in for i2pd: reads tunnels.conf at the start and on SIGHUP, and lists the tunnels in a web console.
// It binds no port for a client, which i2pd also lists when it could not.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";

const [file, login] = process.argv.slice(2);
process.title = "i2pd";
let running = new Map();
let reloads = -1;

const b32 = (keys) =>
  [...createHash("sha512").update(keys).digest().subarray(0, 52)]
    .map((byte) => "abcdefghijklmnopqrstuvwxyz234567"[byte % 32])
    .join("");

/** Any fault of syntax, and any name that is repeated, drops the whole file. */
function readSections() {
  const sections = new Map();
  let keys = {};
  for (const line of readFileSync(file, "latin1")
    .split("\n")
    .map((raw) => raw.trim())) {
    if (/^([#;]|$)/.test(line)) continue;
    const name = /^\[(.*?)\]/.exec(line)?.[1];
    const [, key, value] = /^(.*?)\s*=\s*(.*)$/.exec(line) ?? [];
    if (name ? sections.has(name) : !key || key in keys) return [];
    if (name) sections.set(name, (keys = {}));
    else keys[key] = value;
  }
  return [...sections];
}

/** A tunnel whose slot is taken already stays as it was started. */
function reload() {
  reloads++;
  const next = new Map();
  for (const [name, keys] of readSections()) {
    const server = ["server", "http", "irc", "udpserver"].includes(keys.type);
    const client = ["client", "udpclient", "socks", "httpproxy"].includes(keys.type);
    if (!(server ? keys.keys && keys.host : client) || !/^\d+$/.test(keys.port)) continue;
    const slot = server ? `${keys.keys}:${keys.inport}` : `${keys.type.startsWith("udp")}:${keys.address}:${keys.port}`;
    if (!next.has(slot)) next.set(slot, running.get(slot) ?? { name, server, keys });
  }
  running = next;
}

function row({ name, server, keys }) {
  const address = b32(keys.keys ?? name);
  const rest = server ? `&#8658; ${address}.b32.i2p:${keys.inport ?? keys.port}</a>` : `&#8656; ${address}.b32.i2p`;
  return `<div class="listitem"><a href="/?page=local_destination&b32=${address}">${name}</a> ${rest}</div>\r\n`;
}

const server = createServer((request, response) => {
  const header = (name) =>
    request.rawHeaders.includes(name) && request.rawHeaders[request.rawHeaders.indexOf(name) + 1];
  if (request.url === "/running") return response.end(JSON.stringify([...running.values()]));
  if (request.url === "/reloads") return response.end(String(reloads));
  if (login && header("Authorization") !== `Basic ${btoa(login)}`) return response.writeHead(401).end();
  if (!header("Host")) return response.writeHead(403).end("host mismatch");
  response.end(`<a href="/?page=i2p_tunnels">I2P tunnels</a>\r\n${[...running.values()].map(row).join("")}`);
});
process.on("SIGHUP", reload);
process.stdin.on("end", () => process.exit()).resume();
reload();
server.listen(0, "127.0.0.1", () => process.stdout.write(String(server.address().port)));
