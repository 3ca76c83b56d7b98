import { X509Certificate } from "node:crypto";
import type { Context } from "../../changes/context.js";
import { matchesPattern } from "../../changes/guard/guard.js";
import { Failure } from "../../errors.js";
import { normalizeHost } from "../../formats/address.js";
import {
  expiryFinding,
  type Finding,
  type Hop,
  type Leg,
  portOf,
  type ExposureList,
  type Exposure,
} from "../exposure-source.js";
import { apiOf } from "./api/api.js";
import { CAS, ENROLLMENTS } from "./api/model.js";
import { certificateFindings } from "./identities/certificates.js";
import { describeReach } from "./services/configs.js";
import { serviceKind } from "./services/kinds.js";
import { abridged, asSet, audienceOf } from "./services/policies.js";
import { type PublishedService, readServices } from "./services/services.js";

const system = "ziti";

const entryOf = ({ name, intercepts }: PublishedService): string =>
  abridged(intercepts.flatMap(describeReach), 5).join(", ") || `service ${name}`;
const dialers = ({ dial }: PublishedService): string[] => asSet(dial.flatMap(audienceOf));

// A target is dialled by the hosting tunneler, which may be on any machine, so it is never probed from here.
export function exposureOf(service: PublishedService): Exposure {
  const { name, targets, terminators } = service;
  return {
    audience: "overlay",
    entry: entryOf(service),
    hops: [`ziti service ${name}`],
    target: abridged(targets.flatMap(describeReach), 5).join(", ") || "an application that binds it",
    ports: targets.flatMap(({ ports }) => ports),
    protection: `Ziti identity: ${abridged(dialers(service), 5).join(", ") || "none may dial"}`,
    live: terminators > 0,
    object: { kind: serviceKind.name, ref: { name } },
  };
}

const UNHOSTED = "Start the tunneler that hosts it; ziti_access_explain shows what else is missing.";

function serviceFindings(service: PublishedService): Finding[] {
  const shared = { severity: "medium", system, entry: entryOf(service) } as const;
  const findings: Finding[] = [];
  if (service.terminators === 0) {
    findings.push({
      ...shared,
      code: "dead_backend",
      message: `Nothing hosts the Ziti service ${service.name}.`,
      fix: UNHOSTED,
    });
  }
  if (dialers(service).includes("#all")) {
    const fix = "Replace #all in its dial policy with the attributes that need it.";
    findings.push({
      ...shared,
      code: "allow_all",
      message: `Every identity may dial the Ziti service ${service.name}.`,
      fix,
    });
  }
  return findings;
}

export async function listExposures(context: Context): Promise<ExposureList> {
  const api = await apiOf(context);
  const [services, enrollments, authorities, certificates] = await Promise.all([
    readServices(api),
    api.all(ENROLLMENTS),
    api.all(CAS),
    api.attempt(certificateFindings(api)),
  ]);
  const unused = enrollments.flatMap(({ id, identity, edgeRouter, expiresAt }) =>
    expiryFinding(
      system,
      `The unused enrollment of ${identity?.name ?? edgeRouter?.name ?? id}`,
      expiresAt,
      "Use it, or renew it with ziti_enrollment_refresh.",
    ),
  );
  return {
    exposures: services.map(exposureOf),
    findings: [
      ...services.flatMap(serviceFindings),
      // An enrollment lasts hours, so a fresh one is always near its end.
      ...unused.map((finding): Finding => ({ ...finding, severity: "low" })),
      ...authorities.flatMap(({ name, certPem }) =>
        expiryFinding(system, `The CA ${name}`, new X509Certificate(certPem).validTo, "Register its successor."),
      ),
      ...(certificates instanceof Failure ? [] : certificates),
    ],
    unknown: certificates instanceof Failure ? [`The certificates of identities: ${certificates.message}`] : undefined,
  };
}

export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const named = (await readServices(await apiOf(context))).flatMap((service) =>
    service.intercepts
      .filter(({ addresses }) => addresses.some((address) => matchesPattern(address.toLowerCase(), host)))
      .map(({ ports }) => ({ service, takesPort: ports.some(({ low, high }) => port >= low && port <= high) })),
  );
  const { service, takesPort } = named.find((found) => found.takesPort) ?? named[0] ?? {};
  if (!service) return undefined;
  const judge = (hop: Hop["hop"], holds: boolean | undefined, ok: string, broken: string, fix: string): Hop =>
    holds ? { hop, system, status: "ok", detail: ok } : { hop, system, status: "broken", detail: broken, fix };
  const { name } = service;
  const intercepts = `The service ${name} intercepts ${entryOf(service)}`;
  return {
    hops: [
      judge(
        "rule",
        takesPort,
        `${intercepts}.`,
        `${intercepts}, and not port ${port}.`,
        "Use a port that it intercepts.",
      ),
      judge(
        "service",
        service.dial.length > 0,
        `It may be dialled by ${abridged(dialers(service), 5).join(", ")}.`,
        "No policy lets anyone dial it.",
        "Give it a dial policy.",
      ),
      judge(
        "connector",
        service.terminators > 0,
        "A tunneler hosts it.",
        "It has no terminator: nothing hosts it.",
        UNHOSTED,
      ),
      {
        hop: "backend",
        system,
        status: "unknown",
        detail: "The hosting tunneler connects to the backend, so it is not probed from here.",
      },
    ],
  };
}
