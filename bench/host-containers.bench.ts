import { stringify } from "yaml";
import { startDocker } from "../test/fakes/docker.js";
import { FakeProc } from "../test/fakes/proc.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

const ROUNDS = 7;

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

export default async function hostContainers(): Promise<Figure[]> {
  const counts = [50, 500];
  const instances: TestInstance[] = [];
  try {
    for (const count of counts) instances.push(await machineWith(count));
    const agents = await Promise.all(instances.map((instance) => connect(instance)));
    const tasks = agents.map((agent, index) => async () => {
      const { total, items } = await agent.call("exposure_map");
      if (total < 4 * counts[index] || !items[0].container) throw new Error(`The map has ${total} rows.`);
    });
    const [small, large] = await timeInTurns(tasks, ROUNDS);
    return [
      { name: "exposure_map with 500 containers", value: large, unit: "ms" },
      { name: "  against 50", value: large / small, unit: "times", target: { atMost: 12 } },
    ];
  } finally {
    for (const instance of instances) await instance.remove();
  }
}
