import type { Connection } from "./connection.js";
import type { Exchange } from "./exchange.js";
import { messageHead } from "./headers.js";
import type { ResponseHead } from "./response-parser.js";

/** After a 101, as for a WebSocket: carries bytes both ways until one side closes. `rest` came with the head. */
export function carrySwitched(exchange: Exchange, connection: Connection, head: ResponseHead, rest: Buffer): void {
  const client = exchange.request.socket;
  const backend = connection.socket;
  const onBytes = (bytes: Buffer): void => {
    exchange.bytesDown += bytes.length;
    if (!client.write(Buffer.from(bytes))) backend.pause();
  };
  connection.user = { onReady: () => undefined, onBytes, onClosed: () => client.destroySoon() };
  exchange.status = head.status;
  exchange.cancel = () => {
    connection.close();
    client.destroy();
  };
  exchange.observer?.onHead(head.headers);
  client.write(messageHead(`HTTP/1.1 ${head.status} Switching Protocols`, head.headers), "latin1");
  onBytes(rest);
  client.on("drain", () => backend.resume());
  client.prependListener("close", () => {
    exchange.end();
    connection.close();
  });
  client.pipe(backend);
  client.on("data", (chunk: Buffer) => (exchange.bytesUp += chunk.length));
}
