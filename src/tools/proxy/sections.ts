import { joinHostPort } from "../../formats/address.js";
import { isRecord, sameData, valueAt } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { routeKind, routeName } from "../../systems/proxy/route-kind.js";
import { parseTarget, pathPrefix, serviceHost, hasAccessCheck, service } from "../../systems/proxy/service.js";
import { readServices } from "../../systems/proxy/services-file.js";
import { gatewaySettings } from "../../systems/proxy/settings.js";
import { compact, type Entry, type Section, textOf } from "../../systems/section-source.js";
import { addService } from "./services.js";

function urlOf(target: unknown): unknown {
  const parsed = target === undefined ? undefined : parseTarget(textOf(target));
  return parsed ? `${parsed.tls ? "https" : "http"}://${joinHostPort(parsed.host, parsed.port)}` : target;
}

const refOf = ({ host, path = "/" }: Entry): { host: string; path: string } => ({
  host: serviceHost.parse(host),
  path: pathPrefix.parse(path),
});

function normalize(entry: Entry, now?: Entry): Entry {
  const { port, target, targets, stripPrefix, capture, auth } = entry;
  const { host, path } = refOf(entry);
  return compact({
    ...entry,
    host,
    path: path === "/" ? undefined : path,
    // With both, the tool refuses the entry.
    port: target === undefined ? undefined : port,
    target: urlOf(target ?? port),
    targets: Array.isArray(targets)
      ? targets.filter(isRecord).map((each) => ({ ...each, target: urlOf(each.target) }))
      : undefined,
    stripPrefix: stripPrefix || undefined,
    capture: capture || undefined,
    // The tool works it out from what leads to the route.
    clientHeader: entry.clientHeader ?? now?.clientHeader,
    auth: isRecord(auth) ? compact({ password: valueAt(now, ["auth", "password"]), ...auth }) : undefined,
  });
}

const services: Section = {
  path: ["gateway", "services"],
  readBy: "list_services",
  entry: addService.schema.omit({ dryRun: true, confirm: true, ttl: true }),
  keyOf: (entry) => routeName(refOf(entry)),
  read: async ({ instance }) =>
    (await readServices(instance)).flatMap(({ paths, ...shared }) =>
      paths.map((route) => ({
        entry: normalize({ ...shared, ...route }),
        objects: [{ kind: routeKind.name, ref: { host: shared.host, path: route.path } }],
      })),
    ),
  entryFor({ kind, ref, state }) {
    if (kind !== routeKind.name) return undefined;
    const [{ host }, { entry, origin }] = [routeKind.ref.parse(ref), routeKind.state.parse(state)];
    const { paths, ...shared } = service.parse({ ...origin?.service, host, paths: [entry] });
    return { entry: normalize({ ...shared, ...paths[0] }), objects: [{ kind, ref }] };
  },
  normalize,
  takesReference: () => true,
  isProtected: hasAccessCheck,
  add: ({ run }, entry) => run("add_service", entry),
  async update({ run }, entry, now) {
    // The tool merges, so what is to differ is taken away first. The draft keeps only the outcome.
    const stale = ["timeout", "hostHeader", "rateLimit", "allowFrom", "clientHeader", "signature", "auth"].filter(
      (key) => now[key] !== undefined && !sameData(now[key], entry[key]),
    );
    const ref = refOf(entry);
    const off = ["stripPrefix", "capture"].filter((key) => now[key] && !entry[key]).map((key) => [key, false]);
    if (stale.length > 0)
      await run("update_service", { ...ref, ...Object.fromEntries(stale.map((key) => [key, null])) });
    await run("update_service", { ...entry, ...ref, ...Object.fromEntries(off) });
  },
  remove: ({ run }, now) => run("remove_service", refOf(now)),
};

export const sections = [services];

export function entryPorts(instance: Instance): number[] {
  const { httpPort, httpsPort } = gatewaySettings(instance);
  return [httpPort, httpsPort];
}
