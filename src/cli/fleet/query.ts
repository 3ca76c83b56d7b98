import type { Remote } from "../ssh/remote.js";
import type { FleetHost } from "./hosts.js";

export interface Answer<T> {
  host: string;
  answer: T;
}

/** One question to a fleet: how a host is asked, how the answers are joined, and how a person sees them. */
export interface FleetQuery<OfHost, Merged extends object> {
  ask(this: void, remote: Remote): Promise<OfHost>;
  /** Work on this machine after the host has answered, which the time limit for its answer does not cover. */
  complete?(this: void, answer: OfHost, host: FleetHost): Promise<OfHost>;
  merge(answers: readonly Answer<OfHost>[]): Merged;
  print(merged: Merged): void;
  /** Whether the command should exit with 1. */
  isBad?(merged: Merged): boolean;
}

/** The rows that each host gave, each marked with its host. */
export function rowsByHost<OfHost, Row extends object>(
  answers: readonly Answer<OfHost>[],
  rowsOf: (answer: OfHost) => readonly Row[],
): (Row & { host: string })[] {
  return answers.flatMap(({ host, answer }) => rowsOf(answer).map((row) => ({ ...row, host })));
}
