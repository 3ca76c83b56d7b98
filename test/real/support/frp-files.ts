import { stringify as toToml } from "smol-toml";
import { stringify as toYaml } from "yaml";

// Client files from a seed: sound ones in four formats, most of them then spoilt as people spoil them.

function randomFrom(seed: number) {
  let state = Math.imul(seed, 0x9e_37_79_b1) || 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const pick = (items) => items[Math.floor(next() * items.length)];
  return {
    pick,
    chance: (odds: number) => next() < odds,
    /** A few of the keys. */
    some: (keys: object) => Object.fromEntries(Object.entries(keys).filter(() => next() < 0.3)),
  };
}

type Random = ReturnType<typeof randomFrom>;

function settingsOf({ pick, some }: Random) {
  const oidc = { clientID: "id", tokenEndpointURL: "https://id.example.com/token", audience: "frp" };
  const exec = { type: "exec", exec: { command: "pass", args: ["frp"], env: [{ name: "A", value: "b" }] } };
  return {
    serverAddr: pick(["frp.example.com", "192.0.2.1", "2001:db8::1"]),
    ...some({
      serverPort: 7000,
      user: "ann",
      loginFailExit: false,
      metadatas: { site: "home" },
      auth: pick([
        { token: "a-token", additionalScopes: ["HeartBeats"] },
        { tokenSource: pick([exec, { type: "file", file: { path: "token" } }]) },
        { method: "oidc", oidc: pick([{ ...oidc, additionalEndpointParams: { tenant: "a" } }, { tokenSource: exec }]) },
      ]),
      log: { level: pick(["info", "warn"]), maxDays: 3 },
      webServer: { port: 7400, password: "a-password", ...some({ addr: "::1", tls: { certFile: "c", keyFile: "k" } }) },
      transport: some({
        protocol: pick(["tcp", "quic", "wss"]),
        tcpMux: false,
        poolCount: 2,
        heartbeatInterval: pick([10, 120]),
        heartbeatTimeout: pick([20, 200]),
        tls: { enable: true, serverName: "frp.example.com" },
      }),
    }),
  };
}

function proxyOf({ pick, some, chance }: Random, index: number) {
  const domain = pick([
    { customDomains: [`app${index}.example.com`, `*.app${index}.example.org`] },
    { subdomain: `app${index}` },
  ]);
  const secret = { secretKey: "a-key", ...some({ allowUsers: ["*"] }) };
  const web = some({
    locations: ["/", "/api"],
    httpUser: "ann",
    httpPassword: "a-password",
    requestHeaders: { set: { "X-From": "frp" } },
  });
  const [type, own] = pick(
    Object.entries({
      tcp: { remotePort: 6000 + index },
      udp: { remotePort: 6000 + index },
      http: { ...domain, ...web },
      https: domain,
      tcpmux: { ...domain, multiplexer: "httpconnect" },
      stcp: secret,
      sudp: secret,
      xtcp: secret,
    }),
  );
  const plugin = pick([
    { type: pick(["http2http", "http2https", "https2http", "tls2raw"]), localAddr: "127.0.0.1:3000" },
    { type: "static_file", localPath: "/srv" },
    { type: "socks5", username: "ann", password: "a-password" },
    { type: "unix_domain_socket", unixPath: "/run/app.sock" },
  ]);
  return {
    name: `proxy${index}`,
    type,
    ...(chance(0.2) ? { plugin } : { localPort: 3000 + index, ...some({ localIP: "192.0.2.7" }) }),
    ...own,
    ...some({
      enabled: chance(0.4),
      transport: some({
        useEncryption: true,
        bandwidthLimit: "1.5MB",
        bandwidthLimitMode: "server",
        proxyProtocolVersion: "v2",
      }),
      healthCheck: pick([
        { type: "tcp", maxFailed: 3 },
        { type: "http", path: "/up" },
      ]),
      annotations: { [pick(["note", "example.com/owner", "a.b_c", "a..b/c", "-x"])]: "text" },
    }),
  };
}

function visitorOf({ pick, some }: Random) {
  const type = pick(["stcp", "sudp", "xtcp"]);
  const own = type === "xtcp" ? some({ protocol: "kcp", keepTunnelOpen: true }) : {};
  const shared = some({ serverUser: "bob", bindAddr: "127.0.0.1", enabled: false });
  return { name: "door", type, serverName: "far", secretKey: "a-key", bindPort: pick([9000, -1]), ...shared, ...own };
}

function placesIn(data, found = []) {
  for (const key of Object.keys(data)) {
    found.push([data, key]);
    if (data[key] && typeof data[key] === "object") placesIn(data[key], found);
  }
  return found;
}

function spoil(data, { pick }: Random) {
  const [owner, key] = pick(placesIn(data));
  const value = owner[key];
  const drop = () => (Array.isArray(owner) ? owner.splice(Number(key), 1) : delete owner[key]);
  const rename = (name: string) => Array.isArray(owner) || (drop(), (owner[name] = value));
  pick([
    drop,
    drop,
    () => rename(`${key}s`),
    () =>
      rename(pick([key.toLowerCase(), key.toUpperCase(), key.replace(/[A-Z]+/g, (part) => `_${part.toLowerCase()}`)])),
    () => (owner[key] = pick([String(value), [value], { value }, true, 1, null])),
    () =>
      (owner[key] =
        typeof value === "number" ? pick([0, -1, 70_000, 1.5]) : pick(["", "bogus", "TCP", "1 MB", "a.b", "a:80"])),
    () =>
      Array.isArray(owner) ||
      Object.assign(
        owner,
        pick([{ remotePort: 80 }, { subdomain: "x" }, { token: "t" }, { serverPort: 1 }, { plugin: {} }]),
      ),
    () => Array.isArray(data.proxies) && data.proxies.push(structuredClone(data.proxies[0])),
    () => (data.start = ["proxy0"]),
  ])();
}

const withoutNulls = (data) => JSON.parse(JSON.stringify(data, (_key, value) => (value === null ? "" : value)));

function toIni({ serverAddr = "", proxies }, { pick, chance }: Random) {
  const names = {
    localIP: "local_ip",
    localPort: "local_port",
    remotePort: "remote_port",
    secretKey: "sk",
    customDomains: "custom_domains",
  };
  const lines = (entry) =>
    Object.entries(entry ?? {}).flatMap(([key, value]) =>
      names[key] || ["type", "subdomain", "multiplexer"].includes(key)
        ? `${names[key] ?? key} = ${String(value)}\n`
        : [],
    );
  const extra = () =>
    pick([
      "",
      "",
      "use_encryption = maybe\n",
      "; note\n",
      "bandwidth_limit = 1GB\n",
      "role = both\n",
      "health_check_type: http\n",
    ]);
  const sections = [proxies ?? []]
    .flat()
    .map((entry, index) => `[${chance(0.3) ? "p0." : ""}p${index}]\n${lines(entry).join("")}${extra()}`);
  return `[common]\nserver_addr = ${String(serverAddr)}\n${sections.join("")}`;
}

const TEXT_CHANGES: [RegExp, string][] = [
  [/\n/g, "\r\n"],
  [/^/, "\ufeff"],
  [/^/, "# a comment\n"],
  [/\bfalse\b/g, "no"],
  [/\btrue\b/g, "on"],
  [/\bann\b/, "no"],
  [/\b7000\b/, "7_000"],
  [/\b3000\b/, "{{ .Envs.PORT }}"],
  [/\b3000\b/, '{{ or .Envs.UNSET "3000" }}'],
  [/\bproxy0\b/, '{{ printf "%.5s0" .Envs.NAME }}'],
  [/\bproxy0\b/, '{{ .Envs.NAME | default "a" }}'],
  [/\bproxy0\b/, "{{ .NAME }}"],
  [/\n$/, "\n# {{ not closed\n"],
  [/^(.*serverAddr.*\n)/m, "$1$1"],
  [/"\n/, "\n"],
  [/\n {2}/, "\n\t"],
  [/(\S)(\n\s*\})/, "$1,$2"],
  [/\[\[proxies\]\]/, "[proxies]"],
  [/\n$/, "\nserverPort = 7000\n"],
  [/^/, "udpPacketSize = 1500\nlog = { to = 'a', }\n"],
];

export const FILE_ENV = { PORT: "3000", NAME: "proxy-name" };

export function generatedFile(seed: number) {
  const random = randomFrom(seed);
  const { pick, chance } = random;
  const proxies = Array.from({ length: pick([1, 2, 3]) }, (_item, index) => proxyOf(random, index));
  const data = structuredClone({
    ...settingsOf(random),
    proxies,
    ...(chance(0.3) && { visitors: [visitorOf(random)] }),
  });
  for (let count = pick([0, 1, 1, 1, 2]); count > 0; count--) spoil(data, random);
  const format = pick(["toml", "toml", "toml", "yaml", "yaml", "json", "ini"]);
  const text = {
    toml: () => `${toToml(withoutNulls(data))}\n`,
    yaml: () => toYaml(data),
    json: () => `${JSON.stringify(data, null, 2)}\n`,
    ini: () => toIni(data, random),
  }[format]();
  return { name: `frpc.${format}`, text: chance(0.4) ? text.replace(...pick(TEXT_CHANGES)) : text };
}
