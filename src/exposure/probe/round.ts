// A round of probes over the rows of the map, and the findings that follow from it.

import type { Context } from "../../changes/context.js";
import { probeSettings } from "../../instance/probe-settings.js";
import { mapRowOf } from "../../routes/rows.js";
import { expiryFinding, type Finding } from "../../systems/exposure-source.js";
import type { WayIn } from "../chains.js";
import type { Network } from "../network.js";
import { isDown, type Outcome, type Probe, Prober } from "./probe.js";

export interface Health {
  health?: "up" | "down";
  /** Why it is down. */
  cause?: string;
  probe?: Probe;
}

export type ProbedRow = WayIn & Health;

const RECENT_MS = 30_000;
const DAY_MS = 86_400_000;

/** The outcomes of this process's last round. */
let last = new Map<string, { at: number; outcome: Outcome }>();

export const withoutProtection = <Row extends WayIn>(row: Row): Row => ({
  ...row,
  protection: undefined,
  protectionUnknown: undefined,
});

/** "A request without credentials to https://app.example.com/ is answered with 200, in spite of its password." */
export function admissionText({ entry, protection }: Pick<WayIn, "entry" | "protection">, { status }: Probe): string {
  return `A request without credentials to ${entry} is answered with ${status}, in spite of its ${protection}.`;
}

export const EXCEPT_HINT = "If that answer is a login page, the owner can list the entry under probe.except.";

export function endingCertificate({ system, entry }: WayIn, { certificate, from, plan }: Probe): Finding[] {
  // A certificate that lasts less than a day, as those of Caddy's own CA do, is always near its end.
  if (!certificate || Date.parse(certificate.validTo) - Date.parse(certificate.validFrom) < DAY_MS) return [];
  const what = `The certificate ${from === "entry" ? "of" : "behind"} ${plan.host}`;
  const ending = { id: certificate.fingerprint256, what, end: certificate.validTo, fix: "Renew it." };
  return expiryFinding(system, ending).map((finding) => ({ ...finding, entry }));
}

function findingsOf(row: WayIn, probe: Probe): Finding[] {
  const { system, entry, target, audience } = row;
  const { admitted, fault } = probe;
  const findings: Finding[] = [];
  if (admitted) {
    const severity = audience === "internet" ? "high" : "medium";
    const [message, fix] = [admissionText(row, probe), `Correct that protection, or close the entry. ${EXCEPT_HINT}`];
    findings.push({ severity, code: "not_protected", system, entry, target, subject: undefined, message, fix });
  }
  // A backend that does not listen is a finding already.
  if (fault && isDown(probe) && fault.code !== "no_backend") {
    const [severity, message] = [
      audience === "local" ? "low" : "medium",
      `${entry} does not work. ${fault.detail}`,
    ] as const;
    findings.push({
      severity,
      code: "backend_error",
      system,
      entry,
      target,
      subject: fault.code,
      message,
      fix: fault.fix,
    });
  }
  return [...findings, ...endingCertificate(row, probe)];
}

function healthOf(row: WayIn, probe: Probe): Health {
  if (row.live === false) return { health: "down", cause: "It is not served now.", probe };
  return isDown(probe) ? { health: "down", cause: probe.fault?.detail, probe } : { health: "up", probe };
}

/**
 * The same rows with their health, and without a protection that let a stranger in. Without `probe:` they stay as they
 * are. `mayReuse` is for a caller that asks again and again: a row that has not changed is then probed twice a minute.
 */
export async function probeRows(
  context: Context,
  network: Network,
  rows: readonly WayIn[],
  mayReuse = false,
): Promise<{ rows: ProbedRow[]; findings: Finding[] }> {
  const settings = probeSettings(context.instance);
  if (!settings) return { rows: [...rows], findings: [] };
  const keyOf = (row: WayIn): string => JSON.stringify([context.instance.dir, settings, mapRowOf(row), row.live]);
  const at = Date.now();
  const known = new Map([...last].filter(([, own]) => mayReuse && Math.abs(at - own.at) < RECENT_MS));
  // That a socket listens is known without a connection.
  const asked = rows.filter((row) => !row.isSocket && !known.has(keyOf(row)));
  const outcomes = await new Prober(context, network, settings).probeAll(asked);
  for (const [index, row] of asked.entries()) known.set(keyOf(row), { at, outcome: outcomes[index] ?? "" });
  last = known;

  const findings: Finding[] = [];
  const probed = rows.map((row): ProbedRow => {
    const probe = known.get(keyOf(row))?.outcome;
    if (typeof probe !== "object") return row;
    findings.push(...findingsOf(row, probe));
    return { ...(probe.admitted ? withoutProtection(row) : row), ...healthOf(row, probe) };
  });
  return { rows: probed, findings };
}
