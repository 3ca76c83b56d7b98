import { tally } from "../../systems/check.js";
import type { Check } from "../../systems/system.js";
import { printChecks } from "../check-list.js";
import { print } from "../output.js";
import { remoteChecks } from "../ssh/remote-checks.js";
import { rowsByHost, type FleetQuery } from "./query.js";

interface Merged extends ReturnType<typeof tally> {
  items: (Check & { host: string })[];
  total: number;
}

export const doctorQuery: FleetQuery<Check[], Merged> = {
  ask: remoteChecks,
  merge(answers) {
    const items = rowsByHost(answers, (checks) => checks);
    return { items, total: items.length, ...tally(items) };
  },
  print({ items, total, failed, warned }) {
    const problems = items.filter(({ status }) => status !== "ok");
    printChecks(problems.map((check) => ({ ...check, name: `${check.host}: ${check.name}` })));
    print(`${problems.length > 0 ? "\n" : ""}Checks: ${total}. Failed: ${failed}. Warnings: ${warned}.`);
  },
  isBad: ({ failed }) => failed > 0,
};
