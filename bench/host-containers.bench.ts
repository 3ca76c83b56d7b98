import { stringify } from "yaml";
import { startDocker } from "../test/fakes/docker.js";
import { FakeProc } from "../test/fakes/proc.js";
import { TestInstance } from "../test/support/instance.js";
import type { Figure } from "./figure.js";
import { mapGrowth } from "./map-growth.js";

/** A tunnel leads to Traefik, which has a router for each container. Every fifth is an nginx that leads to its neighbour. */
async function machineWith(count: number) {
  const instance = new TestInstance({
    tunnels: { home: { provider: "cloudflared", config: "config.yml", binary: "./no-cloudflared" } },
    host: { docker: "docker.sock" },
  });
  const ingress = [{ hostname: "*.example.com", service: "http://traefik:80" }, { service: "http_status:404" }];
  instance.write("config.yml", stringify({ tunnel: "home", ingress }));
  instance.env.NETWRIGHT_PROC = instance.path("proc");
  new FakeProc(instance).run("sshd", ["tcp://127.0.0.1:22"]);
  const docker = await startDocker(instance);
  docker.run("traefik", "traefik", { command: "traefik --providers.docker", network: "edge" });
  for (let index = 1; index < count; index++) {
    const labels = { [`traefik.http.routers.r${index}.rule`]: `Host(\`app${index}.example.com\`)` };
    const nginx = `http { server { listen 80; location / { proxy_pass http://app${index - 1}; } } }`;
    const options = { network: "edge", ports: [`${10_000 + index}:80`], labels };
    if (index % 5 > 0) docker.run(`app${index}`, "my/app", options);
    else docker.run(`app${index}`, "nginx", { ...options, files: { "/etc/nginx/nginx.conf": nginx } });
  }
  return instance;
}

export default function hostContainers(): Promise<Figure[]> {
  const isRight = ({ total, items }, count: number) => total >= 4 * count && items[0].container !== undefined;
  return mapGrowth({ things: "containers", count: 500, machineWith, isRight });
}
