import { newInstance } from "../../support/instance.js";
import { tunnelContract } from "./contract.js";

const CONFIG = `tunnel: 6ff42ae2-765d-4adf-8112-31c55c1551ef
token: eyJhIjoidG9rZW4taW4tZmlsZSJ9
ingress:
  # The NAS
  - hostname: nas.example.com
    service: https://admin:nas-password-1@192.168.1.5:5001
  - service: http_status:404
`;

tunnelContract("cloudflared", () => {
  const instance = newInstance({
    tunnels: { home: { provider: "cloudflared", config: "config.yml", binary: "./none" } },
  });
  instance.write("config.yml", CONFIG);
  return {
    instance,
    tunnel: "home",
    route: { hostname: "app.example.com", path: "/api" },
    add: { service: "http://localhost:3000" },
    update: { service: "http://localhost:3001" },
    refused: { port: 8443 },
    snapshot: () => instance.read("config.yml"),
    secrets: ["eyJhIjoidG9rZW4taW4tZmlsZSJ9", "nas-password-1"],
  };
});
