import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { posix } from "node:path";
import type { TestInstance } from "../support/instance.js";
import { fakeApi, type FakeRequest } from "../support/network.js";

/** A file's text, or where a symbolic link leads. */
export type Files = Record<string, string | { link: string }>;

export interface Run {
  /** As for `docker run -p`: "127.0.0.1:8080:80", "53:53/udp", or "80" for a port that is only exposed. */
  ports?: string[];
  command?: string;
  /** One name or several, "host", or "container:ID". */
  network?: string | string[];
  aliases?: string[];
  service?: string;
  labels?: Record<string, string>;
  env?: string[];
  files?: Files;
  state?: string;
  /** A newer image has taken its tag. */
  pulledSince?: boolean;
}

function portsOf(text: string) {
  const [, ip, outer, inner, Type = "tcp"] = /^(?:(?:(.+):)?(\d+):)?(\d+)(?:\/(\w+))?$/.exec(text);
  const port = { PrivatePort: Number(inner), Type };
  return outer ? (ip ? [ip] : ["0.0.0.0", "::"]).map((IP) => ({ IP, PublicPort: Number(outer), ...port })) : [port];
}

/** A port that is only exposed has null. */
function bindingsOf(ports: ReturnType<typeof portsOf>) {
  const bindings = {};
  for (const { IP, PublicPort, PrivatePort, Type } of ports) {
    const key = `${PrivatePort}/${Type}`;
    bindings[key] = PublicPort ? [...(bindings[key] ?? []), { HostIp: IP, HostPort: String(PublicPort) }] : null;
  }
  return bindings;
}

/** As Go writes it: a name of over 100 bytes is split at a slash. Without content it is a folder. */
function tarEntry(name: string, content?: Files[string]) {
  const bytes = Buffer.from(typeof content === "string" ? content : "");
  const block = Buffer.alloc(512 + Math.ceil(bytes.length / 512) * 512);
  const cut = name.length > 100 ? name.lastIndexOf("/") : -1;
  block.write(name.slice(cut + 1), 0);
  block.write(name.slice(0, Math.max(cut, 0)), 345);
  block.write(bytes.length.toString(8).padStart(11, "0"), 124);
  block.write(content === undefined ? "5" : typeof content === "string" ? "0" : `2${content.link}`, 156);
  block.write("ustar\u{0}00", 257);
  bytes.copy(block, 512);
  return block;
}

/** The engine resolves a link even where it then gives the link itself. */
function isLinkLoop(files: Files, path: string, links = 0) {
  const { link } = Object(files[path]);
  return typeof link === "string" && (links > 255 || isLinkLoop(files, posix.resolve(path, "..", link), links + 1));
}

/** A link at the end of the path is given as it is, and one before that is followed. */
function archiveOf(files: Files, path: string) {
  for (const [own, content] of Object.entries(files)) {
    if (typeof content === "string" || !path.startsWith(`${own}/`)) continue;
    return archiveOf(files, posix.resolve(own, "..", content.link) + path.slice(own.length));
  }
  const name = posix.basename(path);
  const below = Object.keys(files).filter((own) => own.startsWith(`${path}/`));
  if (!(path in files) && below.length === 0) return undefined;
  const entries =
    path in files
      ? [tarEntry(name, files[path])]
      : [tarEntry(`${name}/`), ...below.map((own) => tarEntry(name + own.slice(path.length), files[own]))];
  return Buffer.concat([...entries, Buffer.alloc(1024)]);
}

/** ContainerList, ContainerInspect and ContainerArchive of the Docker Engine API, at `docker.sock` in the instance. */
export async function startDocker(instance: TestInstance) {
  const containers = new Map();
  const requests: FakeRequest[] = [];
  const notFound = (message: string) => ({ status: 404, json: { message } });
  const server = createServer(
    fakeApi(({ method, path, query }) => {
      // Traefik asks for these too. No event ever comes.
      if (/\/(_ping|version)$/.test(path)) return { headers: { "api-version": "1.44" }, json: { ApiVersion: "1.44" } };
      if (path.endsWith("/events")) return new Promise(() => undefined);
      const [, id, what] = /^(?:\/v1\.\d+)?\/containers\/(?:(\w+)\/)?(json|archive)$/.exec(path) ?? [];
      if (method !== "GET" || !what) return notFound("page not found");
      if (!id) {
        // The newest comes first.
        const all = ["1", "true"].includes(query.get("all"));
        return {
          json: [...containers.values()]
            .map(({ summary }) => summary)
            .filter(({ State }) => all || State === "running")
            .toReversed(),
        };
      }
      const container = containers.get(id);
      if (!container) return notFound(`No such container: ${id}`);
      if (what === "json") return { json: container.details };
      if (isLinkLoop(container.files, query.get("path")))
        return { status: 500, json: { message: `evalSymlinksInScope: too many links in ${query.get("path")}` } };
      const text = archiveOf(container.files, query.get("path"));
      return text ? { text } : notFound(`Could not find the file ${query.get("path")} in container ${id}`);
    }, requests),
  );
  await once(server.listen(instance.path("docker.sock")), "listening");
  const stop = () => {
    server.close();
    server.closeAllConnections();
  };
  instance.beforeRemoval(stop);

  /** The number of containers in each network. */
  const members = new Map([["bridge", 0]]);
  function attachment(network: string) {
    if (network === "host") return { IPAddress: "", Gateway: "" };
    members.set(network, (members.get(network) ?? 0) + 1);
    const [subnet, host] = [`172.${17 + [...members.keys()].indexOf(network)}`, members.get(network) + 1];
    return { IPAddress: `${subnet}.${host >> 8}.${host & 255}`, Gateway: `${subnet}.0.1` };
  }

  function run(name: string, image: string, options: Run = {}) {
    const { ports = [], command = "/entrypoint.sh", network = "bridge", service, state = "running" } = options;
    const Id = createHash("sha256").update(name).digest("hex");
    const [NetworkMode, ...others] = [network].flat();
    const joined = NetworkMode.startsWith("container:") ? [] : [NetworkMode, ...others];
    const attached = joined.map((own) => [own, { ...attachment(own), GlobalIPv6Address: "" }] as const);
    // The list of containers leaves the aliases out.
    const networks = (aliasesIn: (network: string) => string[] | null) => ({
      Networks: Object.fromEntries(attached.map(([own, place]) => [own, { ...place, Aliases: aliasesIn(own) }])),
    });
    const Labels = { ...(service && { "com.docker.compose.service": service }), ...options.labels };
    const [Path, ...Args] = command.split(" ");
    const summary = {
      Id,
      Names: [`/${name}`],
      Image: options.pulledSince ? `sha256:${Id}` : image,
      ImageID: `sha256:${Id}`,
      Command: command,
      Created: 1_700_000_000,
      Ports: ports.flatMap(portsOf),
      Labels,
      State: state,
      Status: state === "running" ? "Up 2 hours" : "Exited (0) 2 hours ago",
      HostConfig: { NetworkMode },
      NetworkSettings: networks(() => null),
      Mounts: [],
    };
    const details = {
      Id,
      Name: `/${name}`,
      Path,
      Args,
      Config: { Image: image, Env: options.env ?? null, Labels, WorkingDir: "" },
      HostConfig: { NetworkMode, ExtraHosts: null },
      State: { Status: state, Running: state === "running" },
      NetworkSettings: {
        ...networks((own) => (["bridge", "host"].includes(own) ? null : [...(options.aliases ?? []), Id.slice(0, 12)])),
        Ports: bindingsOf(summary.Ports),
      },
    };
    containers.set(Id, { summary, details, files: options.files ?? {} });
    return Id;
  }
  return { run, requests, stop };
}
