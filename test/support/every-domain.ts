/** Settings under which every domain lists its tools. Nothing that they name exists. */
export const EVERY_DOMAIN = {
  frp: { config: "frpc.toml" },
  tunnels: {
    home: { provider: "cloudflared", config: "config.yml" },
    prod: { provider: "cloudflare", accountId: "a", tunnelId: "t", apiToken: "${TOKEN}" },
  },
  tailscale: { apiKey: "${KEY}" },
  ziti: { controllers: ["https://127.0.0.1:1"], username: "admin", password: "${PASSWORD}" },
};
