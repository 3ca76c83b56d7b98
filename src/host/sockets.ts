import { connect } from "node:net";
import type { Endpoint } from "../formats/address.js";

/** Whether a TCP connection opens. Nothing is sent. */
export function isListening({ host, port }: Endpoint, timeoutMs = 1000): Promise<boolean> {
  // A development server may listen on either loopback address, and /etc/hosts may name only one of them.
  if (host === "localhost") {
    const both = ["127.0.0.1", "::1"].map((address) => isListening({ host: address, port }, timeoutMs));
    return Promise.all(both).then((answers) => answers.includes(true));
  }
  return new Promise((resolve) => {
    const socket = connect({ host, port, timeout: timeoutMs });
    const answer = (listening: boolean) => (): void => {
      socket.destroy();
      resolve(listening);
    };
    socket.once("connect", answer(true)).once("error", answer(false)).once("timeout", answer(false));
  });
}
