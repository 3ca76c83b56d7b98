// A configuration for the real Traefik, in a file and in labels. Each backend from 9101 up answers with its own port.

import { createHash } from "node:crypto";

export const PORTS = { web: 8181, secure: 8543, api: 8282 };

const USERS = `staff:{SHA}${createHash("sha1").update("plain-words").digest("base64")}`;

export const staticSettings = (socket: string, file: string) => ({
  global: { checkNewVersion: false, sendAnonymousUsage: false },
  api: { insecure: true },
  entryPoints: {
    web: { address: `:${PORTS.web}` },
    secure: { address: `:${PORTS.secure}`, http: { tls: {}, middlewares: ["sso@file"] } },
    traefik: { address: `127.0.0.1:${PORTS.api}` },
  },
  providers: {
    file: { filename: file },
    docker: { endpoint: `unix://${socket}`, defaultRule: "Host(`{{ normalize .Name }}.test`)" },
  },
});

const backend = (number: number) => ({ loadBalancer: { servers: [{ url: `http://127.0.0.1:${9100 + number}` }] } });
const APP = "Host(`app.example.com`)";

export const FILE_ROUTES = {
  http: {
    middlewares: {
      login: { basicAuth: { users: [USERS] } },
      sso: { forwardAuth: { address: "http://127.0.0.1:9100" } },
      cut: { stripPrefix: { prefixes: ["/api"] } },
      guarded: { chain: { middlewares: ["cut", "login"] } },
      lan: { ipAllowList: { sourceRange: ["192.168.0.0/16"] } },
      near: { ipAllowList: { sourceRange: ["127.0.0.0/8", "172.16.0.0/12"] } },
      upgrade: { redirectScheme: { scheme: "https" } },
    },
    services: {
      ...Object.fromEntries([1, 2, 3, 4, 5].map((number) => [`s${number}`, backend(number)])),
      weighed: { weighted: { services: [{ name: "s4", weight: 1 }] } },
    },
    routers: {
      app: { rule: APP, service: "s1" },
      api: { rule: `${APP} && PathPrefix(\`/api\`)`, service: "s2", middlewares: ["guarded"] },
      open: { rule: `${APP} && (Path(\`/api/v1\`) || PathRegexp(\`\\.json$\`))`, service: "s3" },
      low: { rule: `${APP} && PathPrefix(\`/static/live\`)`, service: "s5", priority: 2 },
      lan: { rule: `${APP} && PathPrefix(\`/admin\`)`, service: "s5", middlewares: ["lan"] },
      any: {
        rule: "HostRegexp(`^[a-z]+\\.example\\.com$`) && !PathPrefix(`/static`)",
        service: "weighed",
        priority: 5,
      },
      last: { rule: "PathPrefix(`/api/`)", service: "s5", priority: 1, middlewares: ["near"], entryPoints: ["web"] },
      tls: { rule: "Host(`b.example.com`)", service: "s2", tls: {}, entryPoints: ["web"], middlewares: ["login"] },
      post: { rule: "Method(`POST`)", service: "s3", priority: 1000 },
      beta: { rule: "Host(`www.test`) && Path(`/admin/x.php`) && Header(`X-Beta`, `1`)", service: "s3" },
      inside: { rule: "Host(`www.test`) && PathPrefix(`/x`) && ClientIP(`192.168.0.0/16`)", service: "s3" },
      www: { rule: "Host(`www.test`) && PathPrefix(`/static`)", service: "s1", middlewares: ["upgrade"] },
    },
  },
};

const labels = (own: Record<string, string>) =>
  Object.fromEntries(Object.entries(own).map(([key, value]) => [`traefik.${key}`, value]));

export const CONTAINERS = {
  shop1: { ports: ["9107", "9106"] },
  hidden: { ports: ["9106"], labels: labels({ enable: "false" }) },
  www: {
    labels: labels({
      "http.routers.site.rule": "Host(`www.test`) || Host(`a.b.example.com`)",
      "http.routers.site.service": "site",
      "http.routers.Staff.rule": "Host(`www.test`) && PathPrefix(`/admin`)",
      "http.routers.Staff.priority": "50",
      "http.routers.Staff.entrypoints": "web",
      "http.routers.Staff.service": "staff",
      "http.routers.Staff.middlewares": "own, cut@file",
      "http.middlewares.own.basicauth.users": USERS,
      "http.services.site.loadbalancer.server.port": "9108",
      "http.services.staff.loadBalancer.server.port": "9109",
    }),
  },
};

export const HOSTS =
  "app.example.com app.example.com b.example.com a.b.example.com www.test shop1.test hidden.test".split(" ");
