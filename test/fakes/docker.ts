import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { TestInstance } from "../support/instance.js";
import { fakeApi, type FakeRequest } from "../support/network.js";

interface Run {
  /** As for `docker run -p`: "127.0.0.1:8080:80", "53:53/udp", or "80" for a port that is only exposed. */
  ports?: string[];
  command?: string;
  network?: string;
  service?: string;
  state?: string;
}

function portsOf(text: string) {
  const [, ip, outer, inner, Type = "tcp"] = /^(?:(?:(.+):)?(\d+):)?(\d+)(?:\/(\w+))?$/.exec(text);
  const port = { PrivatePort: Number(inner), Type };
  return outer ? (ip ? [ip] : ["0.0.0.0", "::"]).map((IP) => ({ IP, PublicPort: Number(outer), ...port })) : [port];
}

/** ContainerList of the Docker Engine API, at `docker.sock` in the instance. */
export async function startDocker(instance: TestInstance) {
  const containers = [];
  const requests: FakeRequest[] = [];
  const server = createServer(
    fakeApi(({ method, path, query }) => {
      if (method !== "GET" || !/^(\/v1\.\d+)?\/containers\/json$/.test(path)) {
        return { status: 404, json: { message: "page not found" } };
      }
      const all = ["1", "true"].includes(query.get("all"));
      return { json: containers.filter(({ State }) => all || State === "running") };
    }, requests),
  );
  await once(server.listen(instance.path("docker.sock")), "listening");
  const stop = () => {
    server.close();
    server.closeAllConnections();
  };
  instance.beforeRemoval(stop);

  function run(name: string, Image: string, options: Run = {}) {
    const { ports = [], command = "/entrypoint.sh", network = "bridge", service, state = "running" } = options;
    const Id = createHash("sha256").update(name).digest("hex");
    const IPAddress = network === "host" ? "" : `172.17.0.${containers.length + 2}`;
    const endpoint = { Aliases: null, DNSNames: null, IPAddress, GlobalIPv6Address: "" };
    containers.push({
      Id,
      Names: [`/${name}`],
      Image,
      ImageID: `sha256:${Id}`,
      Command: command,
      Created: 1_700_000_000,
      Ports: ports.flatMap(portsOf),
      Labels: service ? { "com.docker.compose.service": service } : {},
      State: state,
      Status: state === "running" ? "Up 2 hours" : "Exited (0) 2 hours ago",
      HostConfig: { NetworkMode: network },
      NetworkSettings: { Networks: network.startsWith("container:") ? {} : { [network]: endpoint } },
      Mounts: [],
    });
    return Id;
  }
  return { run, requests, stop };
}
