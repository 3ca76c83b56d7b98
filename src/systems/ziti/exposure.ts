import { X509Certificate } from "node:crypto";
import type { Context } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { normalizeHost } from "../../formats/address.js";
import { coversHost } from "../../routes/match.js";
import { hasPort } from "../../routes/ports.js";
import type { Route } from "../../routes/route.js";
import { expiryFinding, type ExposureList, type Finding } from "../exposure-source.js";
import { brokenHop, type Leg, okHop, portOf, unknownHop } from "../trace-source.js";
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

export function exposureOf(service: PublishedService): Route {
  const { name, targets, terminators } = service;
  return {
    audience: "overlay",
    entry: entryOf(service),
    hops: [`ziti service ${name}`],
    target: abridged(targets.flatMap(describeReach), 5).join(", ") || "an application that binds it",
    ports: targets.flatMap(({ ports }) => ports),
    protection: `Ziti identity: ${abridged(dialers(service), 5).join(", ") || "none may dial"}`,
    live: terminators > 0,
    // The hosting tunneler may be on any machine.
    dialledElsewhere: true,
    // The kinds judge the risk: a row shortens long lists, and a role also selects identities that do not exist yet.
    checks: {},
    noRisk: true,
    object: { kind: serviceKind.name, ref: { name } },
  };
}

const UNHOSTED = "Start the tunneler that hosts it; ziti_access_explain shows what else is missing.";

function serviceFindings(service: PublishedService): Finding[] {
  const shared = { severity: "medium", system, entry: entryOf(service), subject: service.name } as const;
  const findings: Finding[] = [];
  if (service.terminators === 0) {
    const message = `Nothing hosts the Ziti service ${service.name}.`;
    findings.push({ ...shared, code: "dead_backend", message, fix: UNHOSTED });
  }
  if (dialers(service).includes("#all")) {
    const message = `Every identity may dial the Ziti service ${service.name}.`;
    const fix = "Replace #all in its dial policy with the attributes that need it.";
    findings.push({ ...shared, code: "allow_all", message, fix });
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
  const unused = enrollments.flatMap(({ id, identity, edgeRouter, expiresAt: end }) => {
    const what = `The unused enrollment of ${identity?.name ?? edgeRouter?.name ?? id}`;
    return expiryFinding(system, { id, what, end, fix: "Use it, or renew it with ziti_enrollment_refresh." });
  });
  const ending = authorities.flatMap(({ name, certPem }) => {
    const end = new X509Certificate(certPem).validTo;
    return expiryFinding(system, { id: `CA ${name}`, what: `The CA ${name}`, end, fix: "Register its successor." });
  });
  return {
    exposures: services.map(exposureOf),
    findings: [
      ...services.flatMap(serviceFindings),
      // An enrollment lasts hours, so a fresh one is always near its end.
      ...unused.map((finding): Finding => ({ ...finding, severity: "low" })),
      ...ending,
      ...(certificates instanceof Failure ? [] : certificates),
    ],
    unknown: certificates instanceof Failure ? [`The certificates of identities: ${certificates.message}`] : undefined,
  };
}

export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const named = (await readServices(await apiOf(context))).flatMap((service) =>
    service.intercepts
      .filter(({ addresses }) => addresses.some((address) => coversHost(address.toLowerCase(), host)))
      .map(({ ports }) => ({ service, takesPort: hasPort(ports, port) })),
  );
  const { service, takesPort } = named.find((found) => found.takesPort) ?? named[0] ?? {};
  if (!service) return undefined;
  const intercepts = `The service ${service.name} intercepts ${entryOf(service)}`;
  return {
    hops: [
      takesPort
        ? okHop("rule", `${intercepts}.`)
        : brokenHop("rule", `${intercepts}, and not port ${port}.`, "Use a port that it intercepts."),
      service.dial.length > 0
        ? okHop("service", `It may be dialled by ${abridged(dialers(service), 5).join(", ")}.`)
        : brokenHop("service", "No policy lets anyone dial it.", "Give it a dial policy."),
      service.terminators > 0
        ? okHop("connector", "A tunneler hosts it.")
        : brokenHop("connector", "It has no terminator: nothing hosts it.", UNHOSTED),
      unknownHop("backend", "The hosting tunneler connects to the backend, so it is not probed from here."),
    ],
  };
}
