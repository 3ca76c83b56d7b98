import { connect } from "node:net";
import { type Endpoint, reachable } from "../../../formats/address.js";
import type { Instance } from "../../../instance/instance.js";
import type { Config } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { serverUserAdvice } from "../entries/visitors.js";
import { linesAbout, linesSince, readLog, shownLine } from "./log.js";

/** Time for frpc to ask frps, and for the other frpc to dial its backend. */
const ANSWER_MS = 800;

export interface Knock {
  /** `held`: the connection stayed open. `dropped`: frpc closed it at once. */
  outcome: "closed port" | "held" | "dropped";
  /** Why frps turns the visitor away, when that is known, and what to do. */
  refusal?: { reason: string; fix: string };
}

const FIXES: [RegExp, string][] = [
  [/auth failed/, 'Give the visitor the same "secretKey" as the proxy.'],
  [/not allowed/, `Add this frpc's user to the proxy's "allowUsers".`],
  [/doesn't exist/, 'Check "serverName" and "serverUser", and that the proxy runs.'],
];

function knock({ host, port }: Endpoint): Promise<Knock["outcome"]> {
  return new Promise((resolve) => {
    const socket = connect({ host, port, timeout: ANSWER_MS });
    let opened = false;
    const end = (outcome: Knock["outcome"]): void => {
      resolve(opened ? outcome : "closed port");
      socket.destroy();
    };
    socket.once("connect", () => (opened = true));
    for (const event of ["data", "timeout"]) socket.once(event, () => end("held"));
    for (const event of ["error", "end"]) socket.on(event, () => end("dropped"));
  });
}

/** Connects to a visitor's TCP port and sends nothing. frpc checks the name and the key only then. */
export async function tryVisitor(
  instance: Instance,
  config: Config,
  visitor: Definition,
  bind: Endpoint,
): Promise<Knock> {
  const earlier = await readLog(instance, config);
  const outcome = await knock(reachable(bind));
  if (outcome === "closed port") return { outcome };
  const fresh = linesAbout(linesSince(earlier, await readLog(instance, config)), visitor.name);
  const advice = serverUserAdvice(config, visitor);
  for (const [pattern, fix] of FIXES) {
    const line = fresh.find((each) => pattern.test(each));
    if (line) return { outcome, refusal: { reason: shownLine(line.replace(/^.*error: /, "")), fix: advice ?? fix } };
  }
  const suspected = outcome === "dropped" && advice;
  return { outcome, refusal: suspected ? { reason: "frpc closes each connection at once", fix: advice } : undefined };
}
