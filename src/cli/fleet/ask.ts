import pMap from "p-map";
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
  const launches = hosts.map((target) => ({ host: target.name, launch: sshLaunch(target) }));
  let asked = 0;
  const askHost = async ({ host, launch }: (typeof launches)[number]): Promise<Answer<T> | Silence> => {
    try {
      return { host, answer: await withRemote(launch, timeout, ask) };
    } catch (error) {
      const { code, message, hint } = toFailure(error);
      return { host, error: { code, message, hint } };
    } finally {
      reportStep(`Asked ${++asked} of ${hosts.length} hosts`);
    }
  };
  const outcomes = await pMap(launches, askHost, { concurrency: parallel });
  return {
    answers: outcomes.filter((outcome) => "answer" in outcome),
    unanswered: outcomes.filter((outcome) => "error" in outcome),
  };
}
