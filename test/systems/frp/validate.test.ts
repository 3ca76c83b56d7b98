import { expect, test } from "vitest";
import { openInstance } from "../../../src/instance/instance.js";
import { validate } from "../../../src/systems/frp/config/validate.js";
import { standInBinary } from "../../fakes/frp.js";
import { newInstance } from "../../support/instance.js";

async function check(text: string, file = "frpc.toml", binary?: string) {
  const instance = newInstance({ frp: { config: file } }, { SET: "yes", PORTS: "4000-4001" });
  instance.write(file, text);
  if (binary) instance.write("bin/frpc", binary, 0o755);
  return validate(await openInstance(instance.dir, instance.env, ["frp"]));
}

const proxy = (name: string, type: string, more = "") =>
  `[[proxies]]\nname = "${name}"\ntype = "${type}"\nlocalPort = 4000\n${more}\n`;
const domain = 'customDomains = ["a.example.com"]';
const grouped = (key: string) => `remotePort = 1\nloadBalancer = { group = "g", groupKey = "${key}" }`;
const range =
  '{{ range parseNumberRange .Envs.PORTS }}\n[[proxies]]\nname = "p{{ . }}"\ntype = "tcp"\nlocalPort = {{ . }}\n{{ end }}\n';

test.each([
  [proxy("a", "tcp", "webServer.port = 7400"), /^frpc.toml:5: .*"webServer.port" is a top-level key.*move it above/],
  ['token = "abc"', /^frpc.toml:1: .*"auth.token"/],
  [proxy("a", "stcp", "remotePort = 1"), /:5: .*not a key of type stcp; it is for tcp, udp/],
  ['[[ssh]]\ntype = "tcp"', /:1: "ssh" looks like a proxy/],
  [
    proxy("a", "tcp", "remotePort = 1") + proxy("b", "tcp", "remotePort = 1"),
    /:10: .*port 1 is taken by the proxy "a"/,
  ],
  [proxy("a", "http", domain) + proxy("b", "http", domain), /:10: .*a.example.com is taken/],
  [proxy("a", "tcp", grouped("x")) + proxy("b", "tcp", grouped("y")), /another groupKey/],
  [proxy("a", "tcp") + proxy("a", "udp"), /:7: .*also used at frpc.toml:1/],
  [proxy("a", "tcp", "remotePort = 70000"), /:5: .*0 to 65535/],
  [proxy("a", "tcp", 'remotePort = "80"'), /:5: .*expected number/],
  [proxy("a", "http", 'subdomain = "a.b"'), /:5: .*one label/],
  [proxy("a", "https"), /:1: .*needs "customDomains" or "subdomain"/],
  [proxy("a", "tpc"), /:3: .*expected one of tcp, udp/],
  [proxy("a", "tcp", 'healthCheck.type = "http"'), /healthCheck.path/],
  [proxy("a", "tcp", 'plugin.type = "static_file"'), /plugin.localPath/],
  [proxy("a", "tcp", 'annotations."a b" = "c"'), /annotation key/],
  ['[[visitors]]\nname = "v"\ntype = "stcp"\nbindPort = 1', /"serverName" is required/],
  [`[common]\nauth.token = "abc"\n${proxy("a", "tcp")}`, /:1: \[common\] makes frp read.*legacy INI/],
  ['[common]\nauth.token = "abc"', /:2: .*legacy INI, so it ignores "auth.token"/],
  ['auth.token = "a"\nauth.tokenSource = { type = "file", file.path = "t" }', /:2: .*not both/],
  ['includes = ["missing/*.toml"]', /:1: the folder .* does not exist/],
  ["serverPort = = 1", /:1: not valid TOML/],
  [`${range}${proxy("z", "tcp", "colour = 1")}`, /:11: proxy "z": Unknown key/],
  [`${range}oops`, /:7: not valid TOML/],
  ['serverAddr = "frp.example.com:7000"', /:1: "serverAddr" cannot work.*"serverPort"/],
  ['serverAddr = "tcp://frp.example.com"', /:1: "serverAddr" cannot work/],
  [proxy("a", "tcp", 'localIP = "[::1]"'), /:5: .*"localIP" cannot work/],
  [proxy("a", "tcp", "enabled = false\ncolour = 1"), /:6: .*Unknown key/],
  ["\ufeffserverPort = 7000", /:1: .*byte-order mark/],
  ["\nlog = { level = 'info', }", /:2: .*TOML 1.0/],
  ['\n# {{ if false }}{{ .Envs.SET | default "a" }}{{ end }}', /:2: .*no function "default"/],
  ["# {{ not closed", /:1: .*not closed/],
  ["{{ range parseNumberRange .Envs.UNSET }}{{ end }}", /not set in netwright's environment/],
  ['{{ range parseNumberRange "1" }}# {{ .Envs.SET }}{{ end }}', /\$\.Envs/],
])("%j is an error with its line", async (text, error) => {
  expect(await check(text)).toMatchObject({ valid: false, errors: [expect.stringMatching(error)] });
});

test.each([
  proxy("a", "http", domain) + proxy("b", "https", domain),
  proxy("a", "http", domain) + proxy("b", "http", `${domain}\nlocations = ["/api"]`),
  proxy("a", "tcp", "remotePort = 1") + proxy("b", "udp", "remotePort = 1"),
  proxy("a", "tcp", "remotePort = 0") + proxy("b", "tcp", "remotePort = 0"),
  proxy("a", "tcp", grouped("x")) + proxy("b", "tcp", grouped("x")),
  proxy("a", "tcp", "remotePort = 1") + proxy("b", "tcp", "remotePort = 1\nenabled = false"),
  '{{/* note */}}\nserverPort = {{ or .Envs.UNSET "7000" }}\n{{ if eq .Envs.SET "no" }}\nbad = 1\n{{ else if (not .Envs.UNSET) }}\nuser = "{{ index .Envs "SET" }}"\n{{ else }}\nbad = 2\n{{ end }}',
  '{{ $port := 7000 -}}\nserverPort = {{ $port }}\nuser = "{{ if .Envs.SET }}a{{ else }}b{{ end }}"',
])("%j is fine", async (text) => {
  expect(await check(text)).toMatchObject({ valid: true, errors: [], warnings: [] });
});

test.each([
  [proxy("a", "http", "enabled = false"), "frpc.toml", /Before it can be enabled: .*"customDomains"/],
  [`start = ["b"]\n${proxy("a", "tcp", 'healthCheck.type = "udp"')}${proxy("b", "tcp")}`, "frpc.toml", /Before it can/],
  ["proxies:\n  - { name: a, type: http, localPort: 80, enabled: no }\n", "frpc.yaml", /Before it can/],
  ['auth.tokenSource = { type = "exec", exec.command = "pass" }', "frpc.toml", /--allow-unsafe=TokenSourceExec/],
  ['user = "{{ printf "%e" 1.5 }}"\nserverPort = 7000', "frpc.toml", /:1: "user" is unchecked/],
  ["user: a\nuser: b\n", "frpc.yaml", /:2: This key is repeated/],
  [
    'user = "b"\n[[visitors]]\nname = "v"\ntype = "stcp"\nbindPort = 1\nsecretKey = "key"\nserverName = "a.svc"',
    "frpc.toml",
    /:7: .*"b.a.svc".*serverUser = "a" and serverName = "svc"/,
  ],
])("%j is valid, as for frpc, with a warning", async (text, file, warning) => {
  expect(await check(text, file)).toMatchObject({ valid: true, warnings: [expect.stringMatching(warning)] });
});

test("a key that the installed release does not know is named with the one that does", async () => {
  const text = proxy("a", "http", `${domain}\nannotations.a = "b"\nresponseHeaders.set.a = "b"`);
  expect((await check(text, "frpc.toml", standInBinary("0.57.0"))).errors).toEqual([
    expect.stringMatching(/:7: .*"responseHeaders" needs frp 0.58.0 or newer, and 0.57.0 is installed/),
  ]);
});

test("YAML takes anchors under a dotted key, but not proxies as a map", async () => {
  expect(
    (await check(".base: &base { type: tcp, localPort: 4000 }\nproxies:\n  - { <<: *base, name: a }\n", "frpc.yaml"))
      .errors,
  ).toEqual([]);
  expect((await check("proxies:\n  ssh: { type: tcp }\n", "frpc.yaml")).errors).toEqual([
    expect.stringMatching(/:1: "proxies" must be a list/),
  ]);
});

test("INI warns of a comment that frp takes for part of a value", async () => {
  const { warnings } = await check("[common]\nserver_addr = frp.example.com # new\n", "frpc.ini");
  expect(warnings[0]).toMatch(/^frpc.ini:2: .*part of the value/);
});

test("a server file is held to frps's keys", async () => {
  expect(await check("bindPort = 7000\nvhost_http_port = 80", "frps.toml")).toMatchObject({
    errors: [expect.stringContaining('"vhostHTTPPort"')],
    warnings: [expect.stringContaining("anyone who reaches frps")],
  });
});

test("a variable that is not set here is a warning, and what only the binary finds is an error", async () => {
  expect(await check("serverPort = {{ .Envs.UNSET }}")).toMatchObject({
    valid: true,
    warnings: [expect.stringContaining("not set")],
  });
  expect(await check("# refused-by-verify", "frpc.toml", standInBinary())).toMatchObject({
    valid: false,
    verifiedByBinary: true,
  });
});

test("a template that generates without end is refused", async () => {
  const loop = '{{ range parseNumberRange "1-60000" }}';
  await expect(check(`${loop}${loop}{{ end }}{{ end }}`)).rejects.toMatchObject({ code: "too_large" });
});
