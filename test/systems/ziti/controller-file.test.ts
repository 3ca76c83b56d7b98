import { afterAll, beforeAll, expect, test } from "vitest";
import { checkControllerFile } from "../../../src/systems/ziti/controller-file.js";
import { newZitiPki } from "../../fakes/ziti-pki.js";
import { TestInstance } from "../../support/instance.js";

const SOUND = `v: 3
db: ctrl.db
identity:
  cert: \${PKI}/server.pem
  key: $PKI/server.key
  ca: pki/root.pem
ctrl:
  listener: tls:0.0.0.0:6262
edge:
  api:
    address: localhost:1280
    sessionTimeout: 30m
  enrollment:
    signingCert: { cert: pki/signer.pem, key: pki/signer.key }
    edgeIdentity: { duration: 1h30m }
    edgeRouter: { duration: 180m }
web:
  - name: all
    bindPoints: [{ interface: "[::]:1280", address: "localhost:1280" }]
    apis: [{ binding: edge-client }, { binding: edge-management }]
trustDomain: example.org
# \${COMMENTS} are not expanded.
`;

const host = new TestInstance();
host.env.PKI = host.path("pki");
afterAll(() => host.remove());

beforeAll(async () => {
  const { root, signer, server } = await newZitiPki();
  const names = [{ type: "dns", value: "localhost" }];
  const [old, ending] = [
    await signer.issue("old", { validity: [-9, -1], names }),
    await signer.issue("ending", { validity: [-360, 5], names }),
  ];
  const member = (path) =>
    signer.issue("ctrl1", { names: [...names, { type: "url", value: `spiffe://example.org${path}` }] });
  const [ctrl1, ctrl2] = [await member("/controller/ctrl1"), await member("/controller/ctrl2")];
  host.write("pki/bundle.pem", root.cert + signer.cert);
  for (const [name, { cert, key }] of Object.entries({ root, signer, server, old, ending, ctrl1, ctrl2 })) {
    host.write(`pki/${name}.pem`, cert);
    host.write(`pki/${name}.key`, key);
  }
});

function check(text: string | Uint8Array) {
  host.write("ctrl.yaml", text);
  return checkControllerFile(host.path("ctrl.yaml"), host.env, host.dir);
}

test("a sound file passes, however it was saved", async () => {
  for (const text of [SOUND, Buffer.from(`\ufeff${SOUND.replaceAll("\n", "\r\n")}`, "utf16le")]) {
    expect(await check(text)).toEqual({ valid: true, errors: [], warnings: [] });
  }
});

test.each([
  ["v: 3", "v: 2", ':1: "v" must be 3'],
  ["db: ctrl.db", "", '"db" or "cluster" is required'],
  ["trustDomain: example.org", "", '"trustDomain" is required'],
  ["example.org", "[example.org]", "must be a host name"],
  ["    edgeRouter: { duration: 180m }\n", "", '"edge.enrollment.edgeRouter" is required'],
  ["${PKI}", "${PKJ}", ':4: "identity.cert" uses ${PKJ}, which is not set'],
  ["${PKI}", "${PKI:-pki}", "knows no defaults"],
  ["tls:0.0.0.0:6262", "0.0.0.0:6262", ':8: "ctrl.listener" must have the form tls:HOST:PORT'],
  ["[::]:1280", "[::]:128000", "a port from 1 to 65535"],
  ["address: localhost:1280", "address: localhost:1281", "must be the address of a bind point"],
  [/localhost/g, "ctrl.example", "no server certificate covers"],
  ["sessionTimeout: 30m", "sessionTimeout: 1d", ':12: "edge.api.sessionTimeout" is not a Go duration'],
  ["180m", "180", "is not a Go duration"],
  ["pki/root.pem", "pki/gone.pem", "gone.pem, which does not exist"],
  ["server.key", "root.key", 'does not belong to the key in "key"'],
  [/server\./g, "old.", "(old) that expired at"],
  [/signer\./g, "server.", "is not a CA"],
])("%s as %s is one error", async (from, to, message) => {
  const { valid, errors } = await check(SOUND.replace(from, () => to));
  expect([valid, errors]).toEqual([false, [expect.stringContaining(message)]]);
});

test.each([
  ["a chain to its root", "pki/root.pem", "pki/bundle.pem"],
  ["a SPIFFE id", /server\./g, "ctrl1."],
])("%s stands in for the trust domain", async (_, from, to) => {
  expect((await check(SOUND.replace("trustDomain: example.org", "").replace(from, to))).errors).toEqual([]);
});

test("a cluster member needs its address, and a SPIFFE id with its own name", async () => {
  const member = SOUND.replace("db: ctrl.db", "cluster: { dataDir: raft }");
  const errorsWith = async (name: string) => (await check(member.replaceAll("server.", `${name}.`))).errors;
  const noAddress = expect.stringContaining('"ctrl.options.advertiseAddress" is required');
  expect(await errorsWith("ctrl1")).toEqual([noAddress]);
  expect(await errorsWith("server")).toEqual([expect.stringContaining("has no SPIFFE id"), noAddress]);
  expect(await errorsWith("ctrl2")).toEqual([expect.stringContaining("TRUST-DOMAIN/controller/ctrl1"), noAddress]);
});

test("relative paths start at the working directory, and not at the file", async () => {
  host.write("etc/ctrl.yaml", SOUND);
  expect((await host.cli("ziti", "check", "etc/ctrl.yaml")).code).toBe(0);
  expect(await host.cli("ziti", "check", "etc/ctrl.yaml", "--cwd", "etc")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/etc.pki.root.pem, which does not exist.*--cwd/),
  });
});

test("the command warns of a near expiry, and fails only on an error", async () => {
  host.write("ending.yaml", SOUND.replaceAll("server.", "ending."));
  expect(await host.cli("ziti", "check", "ending.yaml")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("(ending) that expires at"),
  });
  host.write("empty.yaml", "");
  const { code, stdout } = await host.cli("ziti", "check", "empty.yaml", "--json");
  expect([code, JSON.parse(stdout).valid]).toEqual([1, false]);
});
