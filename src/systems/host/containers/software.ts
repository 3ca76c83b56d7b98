import type { Details, Summary } from "./api.js";

/** Once a newer image has taken its tag, the list of containers names an image by its hash. */
export const isHash = (image: string): boolean => /^(sha256:[\da-f]+|[\da-f]{12}|[\da-f]{64})$/.test(image);

const TITLE_LABELS = ["org.opencontainers.image.title", "org.label-schema.name"];

/** What an image's entry point runs before the program itself. */
const LAUNCHER = /\.sh$|^-|^(sh|bash|exec|tini|dumb-init|(docker-)?entrypoint)$/;

/** The names by which a container is recognised: its image's without registry, owner or tag, and its program's. */
export function softwareOf(image: string, { Command, Labels }: Summary): string[] {
  const path = image.replace(/@.*|:[^/]*$/g, "").split("/");
  const words = (Command ?? "").split(" ").map((word) => word.replace(/^'|.*\//g, ""));
  const labels = isHash(image) ? [...TITLE_LABELS, "com.docker.compose.service"] : TITLE_LABELS;
  return [
    ...path.slice(-1),
    path.slice(-2).join("/"),
    ...words.filter((word) => !LAUNCHER.test(word)).slice(0, 1),
    ...labels.flatMap((label) => Labels?.[label]?.toLowerCase() ?? []),
  ];
}

export const imageOf = ({ Image }: Summary, details?: Details): string =>
  isHash(Image) ? (details?.Config?.Image ?? Image) : Image;

/** Programs and images that pass requests on, with spaces between their names. */
const PROXIES = {
  nginx: "nginx nginx-unprivileged openresty nginx-proxy nginx-proxy-manager swag",
  Caddy: "caddy caddy-docker-proxy",
  Traefik: "traefik",
  HAProxy: "haproxy",
  Envoy: "envoy",
  Kong: "kong",
  NPMplus: "npmplus",
  BunkerWeb: "bunkerweb",
  Zoraxy: "zoraxy",
};

export type ProxyName = keyof typeof PROXIES;

const isProxyName = (name: string): name is ProxyName => name in PROXIES;

const PROXY_BY_SOFTWARE = new Map(
  Object.keys(PROXIES)
    .filter(isProxyName)
    .flatMap((proxy) => PROXIES[proxy].split(" ").map((name) => [name, proxy] as const)),
);

/** The proxy that the first of these names which is known stands for. */
export function proxyNamed(...software: (string | undefined)[]): ProxyName | undefined {
  return software.map((name = "") => PROXY_BY_SOFTWARE.get(name)).find(Boolean);
}
