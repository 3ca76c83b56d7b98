import pMap from "p-map";
import { type ErrorCode, toFailure } from "../../errors.js";
import { reportStep } from "../../instance/progress.js";
import { withRemote } from "../ssh/remote.js";
import { sshLaunch } from "../ssh/target.js";
import type { FleetHost } from "./hosts.js";
import type { Answer, FleetQuery } from "./query.js";

export interface Silence {
  host: string;
  error: { code: ErrorCode; message: string; hint?: string };
}

/** Asks every host, `parallel` at a time. Both lists are in the order of the hosts. */
export async function askFleet<T>(
  hosts: readonly FleetHost[],
  { parallel, timeout }: { parallel: number; timeout: number },
  { ask, complete }: Pick<FleetQuery<T, object>, "ask" | "complete">,
): Promise<{ answers: Answer<T>[]; unanswered: Silence[] }> {
  const launches = hosts.map((target) => ({ target, launch: sshLaunch(target) }));
  let asked = 0;
  const askHost = async ({ target, launch }: (typeof launches)[number]): Promise<Answer<T> | Silence> => {
    const host = target.name;
    try {
      const answer = await withRemote(launch, timeout, ask);
      return { host, answer: complete ? await complete(answer, target) : answer };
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
