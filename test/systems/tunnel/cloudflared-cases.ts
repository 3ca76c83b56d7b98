const END = "  - service: http_status:404\n";
const top = (line: string) => `tunnel: home\n${line}\ningress:\n${END}`;
const rule = (service: string, options = "") =>
  `tunnel: home\ningress:\n  - hostname: a.example.com\n    service: ${service}\n    originRequest: {${options}}\n${END}`;
const named = (make, cases) =>
  cases.map(([first, ...rest]) => [[first].flat().join(" "), make(...[first].flat()), ...rest]);

/** Name, file, and the level and words of its one finding. cloudflared refuses exactly those with an error. */
export const LINT_CASES = [
  ...named(top, [
    ["edge-ip-version: 4", "errors", /^config.yml:2: .*in quotes/],
    ['edge-ip-version: "4"'],
    ["no-autoupdate: yes", "errors", /true or false/],
    ["retries: 5.0", "errors", /whole number/],
    ["retries: 1_0"],
    ["label: 2026-01-01", "errors", /in quotes/],
    ["grace-period: 30", "errors", /with a unit/],
    ["logfile:", "errors", /has no value/],
    ["originRequest: true", "errors", /originRequest/],
    ["warp-routing: true", "errors", /warp-routing/],
    ["warp-routing: {enabled: true}"],
    ['url: ""'],
    ["credentails-file: a.json", "warnings", /did you mean "credentials-file"/],
    ["cred-file: a.json", "warnings", /did you mean "credentials-file"/],
    ["log-level: debug", "warnings", /did you mean "loglevel"/],
    ["noTLSVerify: true", "warnings", /under "originRequest"/],
    ["connectTimeout: 5s", "warnings", /under "originRequest"/],
    ["no-tls-verify: true", "warnings", /does nothing beside "ingress"/],
    ["token-file: token", "warnings", /override this file/],
    ["x-shared: {a: 1}"],
    ["# one\n\t# two"],
    ["label: a\n\t", "errors", /^config.yml:3: .*tab/],
    ['label: "a"\n\t# why', "errors", /tab/],
    ["tag: [\n \ta=b ]"],
    ['label: "a\\/b"', "errors", /write "\/" alone/],
    ["label: 'a\\/b?'"],
    ["x-shared: {path: ^/a/?$}", "errors", /needs quotes/],
    ["# \u001b", "errors", /control character/],
  ]),
  ...named(rule, [
    [["http://a:80", "connectTimeout: 0"], "errors", /with a unit/],
    [["http://a:80", 'connectTimeout: "0", keepAliveConnections: 1_000, noTLSVerify: "on"']],
    [["http://a:80", "tlsTimeout: 9999999h"], "errors", /with a unit/],
    [["http://a:80", 'noTLSVerify: "true"'], "errors", /without quotes/],
    [["http://a:80", "http2Origin: yEs"], "errors", /true or false/],
    ["http://${HOST}:80", "errors", /expands none/],
    ["http://a:${PORT}", "errors", /expands none/],
    ["http://$HOST:80", "warnings", /expands none/],
    ["http://a|b", "errors", /character/],
    ["http://::1:80", "errors", /scheme and a host|brackets/],
    ["http://[10.0.0.1]:80", "errors", /character/],
    [["socks-proxy", "ipRules: [{prefix: 10.0.0.5, allow: true}]"], "errors", /with its mask/],
    [["socks-proxy", "ipRules: [{prefix: 10.0.0.0/8, ports: [0]}]"], "errors", /1 to 65535/],
    [["tcp://a:1", "ipRules: [{prefix: 10.0.0.5}]"], "warnings", /with its mask/],
  ]),
  ["an empty item", `tunnel: home\ningress:\n  - # hostname: old.example.com\n${END}  -\n`],
  ["a fault below an empty item", "tunnel: home\ningress:\n  -\n  - service: a\n", "errors", /^config.yml:4:/],
  ["no tunnel", `ingress:\n${END}`, "warnings", /no "tunnel:"/],
  ["a second document", `---\n${top("")}---\nretries: x\n`, "warnings", /^config.yml:6: .*ignores everything below/],
];
