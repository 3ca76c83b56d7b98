/** mulberry32 */
function seeded(seed: number) {
  return () => {
    seed = (seed + 0x6d_2b_79_f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

const words = (text: string) => text.trim().split(/\s+\|\s+/);

// Each pair is [usual, odd]. The odd ones are not sorted into good and bad: that is for cloudflared to say.
const HOSTS = [
  words(
    `a.example.com | b.example.com | "*.example.com" | "*.dev.example.com" | x.dev.example.com | example.com | bücher.example | A.Example.com`,
  ),
  words(
    `*.example.com | "*" | "" | a.example.com:443 | https://a.example.com | "a.*.com" | "**.example.com" | "*example.com" | "[::1]" | "[::1]:80" | "::1" | a_b.example.com | "*.Example.com" | "*.bücher.example" | xn--bcher-kva.example | a.example.com. | 10.0.0.1 | 404 | true | [a.example.com] | {a: b} | ~ | "a.example.com:" | \${HOST} | " a.example.com"`,
  ),
];
const PATHS = [
  words(String.raw`/api | ^/api(/|$) | ^/api/v2 | '\.(png|jpg)$' | /api/* | ^/$ | "^/a b" | (?i)^/API`),
  words(
    String.raw`"*.png" | /** | ^/(?!api) | (?<=a)b | ^/(a | "[" | /a{2,1} | /a{1001} | /a{,2} | '\p{Greek}' | '\pX' | '\8' | '(a)\1' | '\Z' | '\z' | (?P<n>a) | (?<n>a) | '[[:word:]]' | '[[:foo:]]' | '[z-a]' | a++ | a*? | '\Qa.b' | '\x{110000}' | '\' | "\d" | 404 | "" | [a] | '\h' | (?#c) | (?U)a+ | '\C'`,
  ),
];
const SERVICES = [
  words(
    `http://localhost:3000 | https://10.0.0.5:8443 | ssh://localhost | tcp://db:5432 | unix:/run/a.sock | http_status:403 | hello_world | ws://a | rdp://pc`,
  ),
  words(
    `localhost:3000 | 3000 | http://localhost:3000/ | http://a/app | http://a?x=1 | "http://a#f" | http://a#%zz | htpp://a | HTTP://A:80 | http:// | http://:80 | http:a | http:/a | http://a:99999 | http://a:port | "http://a:" | http://a:1:2 | tcp://a:1:2 | http://::1:80 | "http://[::1]:80" | "http://[::1" | "http://[a]" | "http://[10.0.0.1]" | "http://[fe80::1%25eth0]:80" | "http://[fe80::1%eth0]" | "http://a[1]" | http://\${HOST}:80 | http://$HOST | http://a:\${PORT} | http://a b | " http://a" | "http://a " | http://u:p@a | http://u:p^@a | http://u:%zz@a | http://u@b@a | http://ü.test | http://a%20b | http://a%C3%A9 | http://a_b | 'http://a\\b' | "http://a\\tb" | http_status:99 | http_status:1000 | "http_status: 404" | http_status:+404 | http_status:abc | hello-world | Hello_World | bastion | socks-proxy | "unix:" | unix+tls:/a | 1http://a | "" | ~ | [http://a] | true`,
  ),
];
const SCALARS = words(
  `0 | 1 | -1 | 30 | 1.5 | 1e3 | 0x1F | 0o17 | 017 | 09 | 1_000 | 0b11 | "5" | 99999999999999999999 | true | False | TRUE | yes | No | on | OFF | y | yEs | "true" | "yes" | 30s | "0" | 1m30s | 1.5h | .5s | -5s | 5 s | 5S | 1d | 5µs | 9999999h | "" | ~ | null | 2026-01-01 | 12:30 | text | [] | [a] | [1] | {} | {a: 1}`,
);
const OPTIONS = {
  connectTimeout: "30s",
  tlsTimeout: "10s",
  tcpKeepAlive: "1m",
  keepAliveTimeout: "1m30s",
  noHappyEyeballs: "true",
  keepAliveConnections: "10",
  httpHostHeader: "a.test",
  originServerName: "a.test",
  matchSNItoHost: "true",
  caPool: "ca.pem",
  noTLSVerify: "true",
  disableChunkedEncoding: "false",
  bastionMode: "true",
  proxyAddress: "127.0.0.1",
  proxyPort: "1080",
  proxyType: "socks",
  http2Origin: "true",
  noTlsVerify: "true",
  ipRules: "[{prefix: 10.0.0.0/8, ports: [80], allow: true}]",
  access: "{required: true, teamName: acme, audTag: [a]}",
};
const NESTED = {
  ipRules: words(
    `[{prefix: 10.0.0.5}] | [{allow: true}] | [{prefix: 10.0.0.0/33}] | [{prefix: "fd00::/8"}] | [{prefix: 010.0.0.0/8}] | [{prefix: 10.0.0.5/8}] | [{prefix: 10.0.0.0/8, ports: [0]}] | [{prefix: 10.0.0.0/8, ports: 80}] | [{prefix: 10.0.0.0/8, ports: ["80"]}] | [{prefix: 10.0.0.0/8, ports: [~, 70000]}] | [~] | [10.0.0.0/8] | {prefix: 10.0.0.0/8}`,
  ),
  access: words(
    `{required: true} | {required: true, audTag: [a]} | {required: yes, audTag: [~]} | {audTag: [a]} | {required: true, teamName: t, audTag: a} | {required: 1} | {required: true, teamName: [t]} | {required: true, teamName: 5, audTag: [7]} | true`,
  ),
};
const FLAGS = {
  "credentials-file": "/etc/cloudflared/a.json",
  metrics: "127.0.0.1:20241",
  loglevel: "info",
  logfile: "/var/log/a.log",
  "edge-ip-version": '"4"',
  protocol: "quic",
  region: "us",
  "no-autoupdate": "true",
  "post-quantum": "false",
  retries: "5",
  "ha-connections": "4",
  "grace-period": "30s",
  "autoupdate-freq": "24h",
  tag: "[a=b]",
  label: "box",
  "no-tls-verify": "true",
  "proxy-port": "0",
  "proxy-connect-timeout": "5s",
  "proxy-dns": "false",
  "warp-routing": "{enabled: true}",
  url: '""',
  "credentails-file": "a",
  noTLSVerify: "true",
  "x-anything": "1",
  originRequest: "{connectTimeout: 5s}",
};
const WARP = words(
  `{connectTimeout: 5} | {connectTimeout: 5s} | {maxActiveFlows: -1} | {maxActiveFlows: 10} | {tcpKeepAlive: x} | {enabled: maybe}`,
);
/** Slips of the hand, on one line of the file. */
const SLIPS = [
  (line) => `${line}\n${line}`,
  (line) => ` ${line}`,
  (line) => line.replace(/^ {2}/, ""),
  (line) => line.replace(/^ +/, "\t"),
  (line) => line.replace(": ", ":"),
  (line) => line.replace("- ", "  "),
  (line) => line.replace(/- /, "- # "),
  (line) => `# ${line}`,
  (line) => `${line} # why`,
  (line) => line.replace(/: (.*)/, ': "$1'),
  (line) => `${line}\n---`,
  (line) => `${line}\n\t`,
  (line) => `${line}\n  -`,
];
const REQUEST_HOSTS = [
  "a.example.com",
  "b.example.com",
  "c.example.com",
  "x.dev.example.com",
  "example.com",
  "xn--bcher-kva.example",
  "a.xn--bcher-kva.example",
  "a_b.example.com:8443",
  "other.test",
];
const REQUEST_PATHS = [
  "/",
  "/api",
  "/api/v2/x",
  "/apix",
  "/docs/api",
  "/API",
  "/a.png",
  "/a%20b",
  "/api/../x",
  "/x?api",
  "/404",
];

/** `count` configuration files, each with a URL to match. Most have one or two odd values in an ordinary file. */
export function generateFiles(count: number, seed: number) {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const some = (list, most) => [
    ...new Set(Array.from({ length: Math.floor(random() * (most + 1)) }, () => pick(list))),
  ];
  const odd = () => random() < 0.07;
  const value = ([usual, others]) => pick(odd() ? others : usual);
  const option = (key) => (random() < 0.15 ? pick(random() < 0.8 ? (NESTED[key] ?? SCALARS) : SCALARS) : OPTIONS[key]);
  const flag = (key) => (random() < 0.15 ? pick(key === "warp-routing" ? WARP : SCALARS) : FLAGS[key]);

  function rule() {
    const socks = random() < 0.05;
    const keys = socks ? ["ipRules"] : some(Object.keys(OPTIONS), 2);
    const options = keys.map((key) => `  ${key}: ${socks ? pick([OPTIONS.ipRules, ...NESTED.ipRules]) : option(key)}`);
    const shared =
      keys.length === 0 && random() < 0.2 ? [pick(["originRequest: *shared", "<<: {originRequest: *shared}"])] : [];
    return [
      ...(random() < 0.95 ? [`hostname: ${value(HOSTS)}`] : []),
      ...(random() < 0.5 ? [`path: ${pick(random() < 0.15 ? PATHS[1] : PATHS[0])}`] : []),
      `service: ${socks ? "socks-proxy" : pick(random() < 0.12 ? SERVICES[1] : SERVICES[0])}`,
      ...(keys.length > 0 ? ["originRequest:", ...options] : shared),
    ].map((line, index) => `${index === 0 ? "  - " : "    "}${line}`);
  }

  function file() {
    const lines = [
      `tunnel: ${odd() ? pick(SCALARS) : "6ff42ae2-765d-4adf-8112-31c55c1551ef"}`,
      "x-shared: &shared {noTLSVerify: true}",
      ...some(Object.keys(FLAGS), 3).map((key) => `${key}: ${flag(key)}`),
      "ingress:",
      ...Array.from({ length: 1 + Math.floor(random() * 3) }, rule).flat(),
      ...(random() < 0.97 ? ["  - service: http_status:404"] : []),
    ];
    const slipped = random() < 0.15 ? Math.floor(random() * lines.length) : -1;
    const text = `${lines.map((line, index) => (index === slipped ? pick(SLIPS)(line) : line)).join("\n")}\n`;
    const saved = pick([text, text, text, text, text.replaceAll("\n", "\r\n"), `\ufeff${text}`]);
    return random() < 0.02 ? Buffer.from(`\ufeff${text}`, "utf16le") : Buffer.from(saved);
  }

  const url = () => `https://${pick(REQUEST_HOSTS)}${pick(REQUEST_PATHS)}`;
  return Array.from({ length: count }, () => ({ bytes: file(), url: url() }));
}
