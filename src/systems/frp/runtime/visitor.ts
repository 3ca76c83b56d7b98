import { connect } from "node:net";
import { type Endpoint, reachable } from "../../../formats/address.js";
import type { Instance } from "../../../instance/instance.js";
import type { Config } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { serverUserAdvice } from "../entries/visitors.js";
import { linesAbout, linesSince, readLog, shownLine } from "./log.js";

/** Time for frpc to ask frps, and for the other frpc to dial its backend. In ticks, so that a stall here uses up one. */
const [TICKS, TICK_MS] = [8, 100];

export interface VisitorTrial {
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

function connectOnce({ host, port }: Endpoint): Promise<VisitorTrial["outcome"]> {
  return new Promise((resolve) => {
    const socket = connect({ host, port });
    let [opened, ticks] = [false, 0];
    const timer = setInterval(() => ++ticks === TICKS && end("held"), TICK_MS);
    const end = (outcome: VisitorTrial["outcome"]): void => {
      resolve(opened ? outcome : "closed port");
      clearInterval(timer);
      socket.destroy();
    };
    socket.once("connect", () => (opened = true));
    socket.once("data", () => end("held"));
    for (const event of ["error", "end"]) socket.on(event, () => end("dropped"));
  });
}

/** Connects to a visitor's TCP port and sends nothing. frpc checks the name and the key only then. */
export async function tryVisitor(
  instance: Instance,
  config: Config,
  visitor: Definition,
  bind: Endpoint,
): Promise<VisitorTrial> {
  const earlier = await readLog(instance, config);
  const outcome = await connectOnce(reachable(bind));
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
