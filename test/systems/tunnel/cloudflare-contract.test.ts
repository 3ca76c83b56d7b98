import { startCloudflare } from "../../fakes/cloudflare.js";
import { newInstance } from "../../support/instance.js";
import { tunnelContract } from "./contract.js";

tunnelContract("cloudflare", async () => {
  const { cloudflare, tunnel } = await startCloudflare();
  const instance = newInstance({ tunnels: { prod: cloudflare.settings(tunnel) } });
  instance.beforeRemoval(cloudflare.close);
  return {
    instance,
    tunnel: "prod",
    route: { hostname: "app.example.com", path: "/api" },
    add: { service: "http://localhost:3000" },
    update: { service: "http://localhost:3001" },
    refused: { audience: "tailnet" },
    snapshot: () => cloudflare.snapshot(),
    secrets: [cloudflare.apiToken, tunnel.token, tunnel.secret],
  };
});
