import type { X509Certificate } from "node:crypto";
import { join } from "node:path";

/** The commands that add a CA to one of this machine's trust stores, and those that take it out. */
export interface TrustStore {
  name: string;
  trust: string[][];
  untrust: string[][];
  needsRoot: boolean;
}

export interface Machine {
  platform: NodeJS.Platform;
  home: string;
  exists: (path: string) => boolean;
}

const LINUX_ANCHORS = [
  { folder: "/usr/local/share/ca-certificates", refresh: ["update-ca-certificates", "--fresh"] },
  { folder: "/etc/pki/ca-trust/source/anchors", refresh: ["update-ca-trust", "extract"] },
  { folder: "/etc/ca-certificates/trust-source/anchors", refresh: ["trust", "extract-compat"] },
  { folder: "/etc/pki/trust/anchors", refresh: ["update-ca-certificates"] },
];

function linuxStores({ home, exists }: Machine, path: string, label: string): TrustStore[] {
  const system = LINUX_ANCHORS.filter(({ folder }) => exists(folder))
    .slice(0, 1)
    .map(({ folder, refresh }) => ({
      name: "the system's trust store",
      trust: [["install", "-m", "644", path, join(folder, `${label}.crt`)], refresh],
      untrust: [["rm", "-f", join(folder, `${label}.crt`)], refresh],
      needsRoot: true,
    }));
  // Chromium on Linux does not read the system's store.
  const chromium = [join(home, ".pki", "nssdb")].filter(exists).map((database) => ({
    name: "Chromium's certificate database",
    trust: [["certutil", "-d", `sql:${database}`, "-A", "-t", "C,,", "-n", label, "-i", path]],
    untrust: [["certutil", "-d", `sql:${database}`, "-D", "-n", label]],
    needsRoot: false,
  }));
  return [...system, ...chromium];
}

/** `path` is the certificate's file. */
export function trustStores(machine: Machine, path: string, certificate: X509Certificate): TrustStore[] {
  const thumbprint = certificate.fingerprint.replaceAll(":", "");
  if (machine.platform === "darwin") {
    const keychain = join(machine.home, "Library", "Keychains", "login.keychain-db");
    const trust = [["security", "add-trusted-cert", "-r", "trustRoot", "-p", "ssl", "-k", keychain, path]];
    const untrust = [["security", "delete-certificate", "-t", "-Z", thumbprint, keychain]];
    return [{ name: "the login keychain", trust, untrust, needsRoot: false }];
  }
  if (machine.platform === "win32") {
    const trust = [["certutil", "-user", "-addstore", "Root", path]];
    const untrust = [["certutil", "-user", "-delstore", "Root", thumbprint]];
    return [{ name: "the user's root store", trust, untrust, needsRoot: false }];
  }
  return linuxStores(machine, path, `netwright-${thumbprint.slice(0, 8).toLowerCase()}`);
}
