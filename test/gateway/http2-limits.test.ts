import { once } from "node:events";
import { createServer } from "node:http2";
import { connect } from "node:net";
import { connect as connectSecurely } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { comesTooLate, retireSafely } from "../../src/gateway/builtin/http2-limits.js";
import { newBackend, newGateway } from "../support/gateway.js";

const [HEADERS, SETTINGS, GOAWAY] = [1, 4, 7];

function frame(type: number, flags: number, stream: number, payload = Buffer.alloc(0)) {
  const head = Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream]);
  return Buffer.concat([head, payload]);
}

/** A whole GET of https://a.test/, in HPACK's static table. */
const get = (stream: number) =>
  frame(HEADERS, 5, stream, Buffer.from([0x82, 0x87, 0x84, 1, 6, ...Buffer.from("a.test")]));

const REQUESTS_AFTER_GOODBYE = Buffer.concat([
  Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
  frame(SETTINGS, 0, 0),
  get(1),
  frame(GOAWAY, 0, 0, Buffer.alloc(8)),
  get(3),
  get(5),
]);

test("a request that follows the end of its session is not left to Node, which would reset it in mid-read", async () => {
  const seen = [];
  const server = createServer().on("session", retireSafely);
  server.on("stream", (stream) => seen.push([stream.on("error", () => {}).id, comesTooLate(stream)]));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const socket = connect(server.address().port, "127.0.0.1").resume();
  onTestFinished(() => {
    socket.destroy();
    server.close();
  });
  socket.write(REQUESTS_AFTER_GOODBYE);
  await expect
    .poll(() => seen)
    .toEqual([
      [1, false],
      [3, true],
      [5, true],
    ]);
});

test("it is not forwarded, and the session closes once the earlier ones are answered", async () => {
  const gateway = await newGateway();
  let requests = 0;
  const { port } = await newBackend((_request, response) => response.end(`answer ${++requests}`));
  await gateway.agent.call("add_service", { host: "a.test", port });
  const options = { servername: "a.test", ca: gateway.ca, ALPNProtocols: ["h2"] };
  const socket = connectSecurely({ host: "127.0.0.1", port: gateway.httpsPort, ...options });
  socket.write(REQUESTS_AFTER_GOODBYE);
  expect(Buffer.concat(await socket.toArray()).toString("latin1")).toContain("answer 1");
  expect((await gateway.send("a.test")).text).toBe("answer 2");
});
