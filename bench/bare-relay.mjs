// The least that a proxy on Node can do, and so the runtime's own limit: it parses both heads, pools its backend sockets
// and logs a line. It takes only requests without a body, and replies with a Content-Length.
import { createWriteStream } from "node:fs";
import { connect, createServer } from "node:net";

const [port, backendPort] = process.argv.slice(2).map(Number);
const log = createWriteStream("relay.log");
const idle = [];

function parseHead(bytes) {
  const end = bytes.indexOf("\r\n\r\n");
  if (end === -1) return undefined;
  const [first, ...lines] = bytes.toString("latin1", 0, end).split("\r\n");
  const headers = new Map();
  for (const line of lines) {
    const colon = line.indexOf(":");
    headers.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim());
  }
  headers.delete("connection");
  let text = first;
  for (const [name, value] of headers) text += `\r\n${name}: ${value}`;
  return { first, headers, text, bodyStart: end + 4 };
}

/** Calls `onHead` with each head that comes on the socket. `passBody` gives how many bytes were not a head's. */
function readHeads(socket, onHead, passBody = () => 0) {
  let held;
  socket.on("error", () => socket.destroy());
  socket.on("data", (chunk) => {
    if (passBody(chunk) > 0) return;
    const bytes = held ? Buffer.concat([held, chunk]) : chunk;
    const head = parseHead(bytes);
    held = head ? undefined : bytes;
    if (head) onHead(head, bytes.subarray(head.bodyStart));
  });
}

function openBackend() {
  const backend = { socket: connect({ port: backendPort, host: "127.0.0.1", noDelay: true }), left: 0 };
  const send = (bytes, bodyLength) => {
    backend.client.write(bytes);
    backend.left -= bodyLength;
    if (backend.left > 0) return bodyLength;
    log.write(`${Date.now()} ${backend.request} ${backend.status}\n`);
    idle.push(backend);
    return bodyLength;
  };
  const onHead = ({ first, headers, text }, body) => {
    [backend.status, backend.left] = [first, Number(headers.get("content-length"))];
    send(Buffer.concat([Buffer.from(`${text}\r\n\r\n`, "latin1"), body]), body.length);
  };
  readHeads(backend.socket, onHead, (chunk) => (backend.left > 0 ? send(chunk, chunk.length) : 0));
  return backend;
}

createServer({ noDelay: true }, (client) =>
  readHeads(client, ({ first, text }) => {
    let backend = idle.pop();
    while (backend?.socket.destroyed) backend = idle.pop();
    backend = Object.assign(backend ?? openBackend(), { client, request: first });
    backend.socket.write(`${text}\r\nx-forwarded-for: ${client.remoteAddress}\r\n\r\n`, "latin1");
  }),
).listen(port, "127.0.0.1");
