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
  for (const [name, { cert, key }] of Object.entries({ root, signer, server, old, ending })) {
    host.write(`pki/${name}.pem`, cert);
    host.write(`pki/${name}.key`, key);
  }
});

function check(text: string | Uint8Array) {
  host.write("ctrl.yaml", text);
  return checkControllerFile(host.path("ctrl.yaml"), host.env);
}

test("a sound file passes, however it was saved", async () => {
  for (const text of [SOUND, Buffer.from(`\ufeff${SOUND.replaceAll("\n", "\r\n")}`, "utf16le")]) {
    expect(await check(text)).toEqual({ valid: true, errors: [], warnings: [] });
  }
});

test.each([
  ["v: 3", "v: 2", ':1: "v" must be 3'],
  ["db: ctrl.db", "", '"db" or "cluster" is required'],
  ["db: ctrl.db", "cluster: { dataDir: raft }", '"ctrl.options.advertiseAddress" is required'],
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
