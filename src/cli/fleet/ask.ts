import { type ErrorCode, toFailure } from "../../errors.js";
import { reportStep } from "../../instance/progress.js";
import { type Remote, withRemote } from "../ssh/remote.js";
import { sshLaunch } from "../ssh/target.js";
import type { FleetHost } from "./hosts.js";

export interface Answer<T> {
  host: string;
  answer: T;
}

export interface Silence {
  host: string;
  error: { code: ErrorCode; message: string; hint?: string };
}

/** Asks every host, `parallel` at a time. Both lists are in the order of the hosts. */
export async function askFleet<T>(
  hosts: readonly FleetHost[],
  { parallel, timeout }: { parallel: number; timeout: number },
  ask: (remote: Remote) => Promise<T>,
): Promise<{ answers: Answer<T>[]; unanswered: Silence[] }> {
  const queue = hosts.map((target) => ({ host: target.name, launch: sshLaunch(target) })).entries();
  const outcomes: (Answer<T> | Silence)[] = [];
  const work = async (): Promise<void> => {
    for (const [index, { host, launch }] of queue) {
      try {
        outcomes[index] = { host, answer: await withRemote(launch, timeout, ask) };
      } catch (error) {
        const { code, message, hint } = toFailure(error);
        outcomes[index] = { host, error: { code, message, hint } };
      }
      reportStep(`Asked ${Object.keys(outcomes).length} of ${hosts.length} hosts`);
    }
  };
  await Promise.all(Array.from({ length: Math.min(parallel, hosts.length) }, work));
  return {
    answers: outcomes.filter((outcome) => "answer" in outcome),
    unanswered: outcomes.filter((outcome) => "error" in outcome),
  };
}
