import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { statSync } from "node:fs";
import { connect, createServer } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { certificatesOnDemand } from "../../../src/gateway/builtin/certificates.js";
import { openInstance } from "../../../src/instance/instance.js";
import { ensureAuthority, issueLeaf } from "../../../src/systems/proxy/authority.js";
import { trustStores } from "../../../src/systems/proxy/trust-store.js";
import { newInstance } from "../../support/instance.js";

const newAuthority = async (instance = newInstance()) => ensureAuthority(await openInstance(instance.dir, {}, []));

/** The certificate that a server with these options shows, once a client has verified it. */
async function handshake(options, client) {
  const server = createServer(options, (socket) => socket.end());
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const socket = connect({ host: "127.0.0.1", port: server.address().port, ...client });
  await once(socket, "secureConnect");
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate;
}

test("even with its key, no one can make a certificate that a client accepts for a real domain", async () => {
  const authority = await newAuthority();
  const visit = async (servername) =>
    handshake(await issueLeaf(authority, [servername]), { servername, ca: authority.certificate.toString() });
  for (const name of ["a.test", "a.b.localhost", "a.example", "a.invalid"])
    expect((await visit(name)).checkHost(name)).toBe(name);
  for (const name of ["example.com", "a.test.example.org", "a.contest"])
    await expect(visit(name)).rejects.toThrow(/subtree violation|unspecified/);
});

test("a certificate is kept, and renewed before it expires", async () => {
  const SNICallback = certificatesOnDemand(await newAuthority());
  const shown = () => handshake({ SNICallback }, { servername: "a.test", rejectUnauthorized: false });
  const first = await shown();
  expect((await shown()).serialNumber).toBe(first.serialNumber);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.parse(first.validTo) - 5 * 86_400_000 });
  onTestFinished(() => void vi.useRealTimers());
  expect(Date.parse((await shown()).validTo)).toBeGreaterThan(Date.parse(first.validTo));
});

test("`ca path` makes one CA, however many ask at once, with a private key", async () => {
  const instance = newInstance();
  const answers = await Promise.all([1, 2, 3].map(() => instance.cli("ca", "path")));
  expect(new Set(answers.map(({ stdout }) => stdout))).toEqual(new Set([`${instance.path("ca/root.pem")}\n`]));
  expect(new X509Certificate(instance.read("ca/root.pem")).ca).toBe(true);
  expect(statSync(instance.path("ca/root-key.pem")).mode & 0o777).toBe(0o600);
});

test("a damaged CA is reported, never replaced", async () => {
  const instance = newInstance();
  await newAuthority(instance);
  instance.write("ca/root-key.pem", "oops");
  expect(await instance.cli("ca", "path")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("root-key.pem is not in PEM form"),
  });
  expect(instance.read("ca/root-key.pem")).toBe("oops");
});

test.runIf(process.platform === "linux")(
  "`ca trust` and `ca untrust` run the commands that their dry run lists",
  async () => {
    const instance = newInstance();
    // The PATH holds only stand-ins that note their arguments, so this machine's stores are out of reach.
    instance.env.PATH = instance.path("bin");
    for (const program of ["sudo", "install", "rm", "certutil", "trust", "update-ca-certificates", "update-ca-trust"]) {
      instance.write(`bin/${program}`, `#!/bin/sh\necho ${program} "$@" >> "$HOME/ran"\n`, 0o755);
    }
    instance.write(".pki/nssdb/cert9.db", "");
    for (const direction of ["trust", "untrust"]) {
      instance.write("ran", "");
      const { stdout: listed } = await instance.cli("ca", direction, "--dry-run");
      expect([listed, instance.read("ran")]).toEqual([expect.stringContaining("certutil"), ""]);
      expect((await instance.cli("ca", direction)).code).toBe(0);
      expect(instance.read("ran")).toBe(listed);
    }
  },
);

test.each(["darwin", "win32", "linux"])(
  "on %s, trust names the certificate and untrust its thumbprint",
  async (platform) => {
    const { certificate } = await newAuthority();
    const [store] = trustStores({ platform, home: "/home", exists: () => true }, "/ca/root.pem", certificate);
    expect(store.trust[0]).toContain("/ca/root.pem");
    expect(store.untrust.join().toUpperCase()).toContain(certificate.fingerprint.replaceAll(":", "").slice(0, 8));
  },
);
