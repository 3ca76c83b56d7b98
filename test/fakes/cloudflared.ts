import { existsSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import { fakeApi, listen } from "../support/network.js";

const DEFAULTS = {
  connectTimeout: 30,
  tlsTimeout: 10,
  tcpKeepAlive: 30,
  noHappyEyeballs: false,
  keepAliveTimeout: 90,
  keepAliveConnections: 100,
  httpHostHeader: "",
  originServerName: "",
  matchSNItoHost: false,
  caPool: "",
  noTLSVerify: false,
  disableChunkedEncoding: false,
  bastionMode: false,
  proxyAddress: "127.0.0.1",
  proxyPort: 0,
  proxyType: "",
  ipRules: null,
  http2Origin: false,
  access: { teamName: "", audTag: null },
};

function inSeconds(options = {}) {
  const seconds = (value) => /^(\d+)([sm])$/.exec(value)?.[1] * (String(value).endsWith("m") ? 60 : 1) || value;
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key, seconds(value)]));
}

/** As cloudflared's /config shows it: each rule with every option, the top-level ones included, and its service in full. */
export function runningConfig({ ingress, originRequest }: any, version = -1) {
  const defaults = { ...DEFAULTS, ...inSeconds(originRequest) };
  const rules = (ingress ?? [{ service: "http_status:503" }]).filter(Boolean).map((rule) => ({
    hostname: rule.hostname ?? "",
    path: rule.path || null,
    service: rule.service.replace(/^ssh:\/\/[^:]+$/, "$&:22").replace("hello-world", "hello_world"),
    Handlers: rule.originRequest?.access?.required ? [{}] : null,
    originRequest: { ...defaults, ...inSeconds(rule.originRequest) },
  }));
  return { version, config: { ingress: rules, "warp-routing": {}, originRequest: defaults } };
}

/** The metrics server of a connector that was started on `file`. It reads that again only when `restart` is run. */
export async function startConnector(file: string) {
  const copy = `${file}.running`;
  const started = existsSync(file) ? readFileSync(file, "utf8") : "";
  const { port, close } = await listen(
    fakeApi(({ path }) => {
      const { readyConnections, remote } = fake;
      if (path === "/ready") return { status: readyConnections ? 200 : 503, json: { readyConnections } };
      if (path === "/metrics") return { text: `build_info{goversion="go1.26",type="",version="${fake.version}"} 1\n` };
      if (path !== "/config" || !fake.showsRules) return { status: 404, text: "404 page not found\n" };
      const own = parse(existsSync(copy) ? readFileSync(copy, "utf8") : started, { merge: true }) ?? {};
      return { json: remote ? runningConfig(remote, 3) : runningConfig(own) };
    }),
  );
  const fake = {
    readyConnections: 4,
    showsRules: true,
    version: "2026.8.2",
    /** A configuration from Cloudflare, which overrides the file. */
    remote: undefined,
    port,
    settings: { metrics: `127.0.0.1:${port}`, restart: ["cp", file, copy] },
    close,
  };
  return fake;
}
