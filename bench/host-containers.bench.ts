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
  return Object.assign(instance, { docker });
}

/** A wildcard leads to one nginx whose sites are named by their first label, as SWAG's are, each with a path of its own. */
async function machineWithSites(count: number) {
  const instance = await machineWith(1);
  const ingress = [{ hostname: "*.example.com", service: "http://nginx:80" }, { service: "http_status:404" }];
  instance.write("config.yml", stringify({ tunnel: "home", ingress }));
  const site = (_, index: number) =>
    `server { listen 80; server_name app${index}.*;
      location / { auth_basic on; proxy_pass http://app${index}; } location /api${index} { proxy_pass http://app${index}; } }`;
  const files = { "/etc/nginx/nginx.conf": `http { ${Array.from({ length: count }, site).join("\n")} }` };
  instance.docker.run("nginx", "nginx", { network: "edge", files });
  return instance;
}

export default async function hostContainers(): Promise<Figure[]> {
  const isRight = ({ total, items }, count: number) => total >= 4 * count && items[0].container !== undefined;
  return [
    ...(await mapGrowth({ things: "containers", count: 500, machineWith, isRight })),
    ...(await mapGrowth({
      things: "sites behind a wildcard",
      count: 250,
      machineWith: machineWithSites,
      isRight: ({ total }, count) => total >= 2 * count,
    })),
  ];
}
