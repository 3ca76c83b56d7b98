// What Traefik's Docker provider makes of the containers' labels, with the defaults that it fills in.

import { Failure } from "../../../errors.js";
import { joinHostPort } from "../../../formats/address.js";
import { DOCKER_HOST, type ContainerNetworks } from "../containers/networks.js";
import type { Container } from "../docker.js";
import { type DynamicConfig, dynamicConfig, parseConfig, type Protocol, type StaticConfig, treeOf } from "./config.js";

type Provider = NonNullable<StaticConfig["providers"]["docker"]>;

const normalized = (name: string): string => (name.match(/[\p{L}\p{N}]+/gu) ?? []).join("-");

function defaultName({ name, service, labels }: Container): string {
  const project = labels["com.docker.compose.project"];
  return normalized(service && project ? `${service}_${project}` : name);
}

/** The default rule is a Go template. Of that language, only what such rules usually hold is read. */
function defaultRule(container: Container, template = "Host(`{{ normalize .Name }}`)"): string {
  return template.replace(/\{\{-?\s*(.*?)\s*-?\}\}/g, (_whole, action: string) => {
    const [, normalize, field, label = ""] =
      /^(normalize )?(?:\.(Name|ContainerName)|index \.Labels "([^"]+)")$/.exec(action) ?? [];
    if (!field && !label) throw new Failure("upstream_error", "netwright cannot evaluate its defaultRule.");
    const value = field
      ? field === "Name"
        ? defaultName(container)
        : container.name
      : (container.labels[label] ?? "");
    return normalize ? normalized(value) : value;
  });
}

/** Only a constraint on one label is read, which is how two Traefiks share a machine. */
function meetsConstraint({ labels }: Container, constraints = ""): boolean {
  if (constraints === "") return true;
  const [, not, key, value] = /^\s*(!?)Label\(`([^`]*)`,\s*`([^`]*)`\)\s*$/.exec(constraints) ?? [];
  if (key === undefined) throw new Failure("upstream_error", "netwright cannot evaluate its constraints.");
  return (labels[key] === value) === (not === "");
}

function labelsOf({ labels }: Container): [string, string][] {
  const own = Object.entries(labels).filter(([key]) => /^traefik\./i.test(key));
  return own.map(([key, value]) => [key.slice("traefik.".length), value]);
}

function isServed(container: Container, { exposedbydefault = true, constraints }: Provider): boolean {
  const enable = labelsOf(container).find(([key]) => key.toLowerCase() === "enable")?.[1];
  const isEnabled = enable === undefined ? exposedbydefault : /^(1|t|true)$/i.test(enable);
  return isEnabled && !container.unhealthy && meetsConstraint(container, constraints);
}

/** Gives each service its server and each router its service. False when a service has no port, which voids the labels. */
function complete({ services, routers }: Protocol, host: string, exposed: readonly number[]): boolean {
  for (const { loadbalancer } of Object.values(services)) {
    if (!loadbalancer) return false;
    const { url, scheme = "http", port = exposed.toSorted((a, b) => a - b)[0] } = loadbalancer.server ?? {};
    if (url === undefined && port === undefined) return false;
    loadbalancer.servers = [{ url: url ?? `${scheme}://${joinHostPort(host, Number(port))}` }];
  }
  const [only, ...others] = Object.keys(services);
  for (const router of Object.values(routers)) {
    if (!router.service && others.length > 0) router.status = "disabled";
    router.service ??= only;
  }
  return true;
}

/** What one container adds to Traefik's configuration. Undefined when Traefik leaves it out. */
export function labelledConfig(
  container: Container,
  provider: Provider,
  networks: ContainerNetworks,
): DynamicConfig | undefined {
  if (!isServed(container, provider)) return undefined;
  const labels = labelsOf(container);
  const has = (start: string): boolean => labels.some(([key]) => key.toLowerCase().startsWith(start));
  const name = defaultName(container);
  const hasHttp = has("http.") || !(has("tcp.") || has("udp."));
  if (hasHttp && !has("http.services.")) labels.push([`http.services.${name}.loadbalancer`, "true"]);
  if (hasHttp && !has("http.routers.")) labels.push([`http.routers.${name}`, "true"]);
  if (has("tcp.routers.") && !has("tcp.services.")) labels.push([`tcp.services.${name}.loadbalancer`, "true"]);
  const config = parseConfig(dynamicConfig, treeOf(labels), `the labels of the container ${container.name}`);
  for (const router of Object.values(config.http.routers)) router.rule ||= defaultRule(container, provider.defaultrule);
  const host = container.sharesHostNetwork ? DOCKER_HOST : networks.ownerOf(container).name;
  return [config.http, config.tcp].every((own) => complete(own, host, container.exposed)) ? config : undefined;
}
