import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { basename } from "node:path";
import { Failure, messageOf } from "../../errors.js";
import { type DataPath, describePath, isRecord, valueAt } from "../../formats/data.js";
import type { Verdict } from "../../formats/validation.js";
import type { Fault } from "../../formats/validation.js";
import { parseYaml } from "../../formats/yaml/parse.js";
import { requireText } from "../../instance/files.js";
import type { Environment } from "../../instance/instance.js";
import { commonNameOf, expiryOf, isNearExpiry, parseCertificates, parsePrivateKey } from "./api/certificates.js";
import {
  checkSettings,
  expandVariables,
  finding,
  hostOf,
  isUnspecified,
  pathsLike,
  valuesLike,
} from "./controller-rules.js";
import { checkTrustDomain } from "./controller-trust-domain.js";
import { isEngineValue, readPemValue } from "./enrollment/identity-file.js";

const IDENTITY_BLOCKS = [
  "identity",
  "identity.alt_server_certs.*",
  "web.*.identity",
  "web.*.identity.alt_server_certs.*",
  "edge.enrollment.signingCert",
];

const RELATIVE_PATHS = "Relative paths start at the controller's working directory; give that with --cwd.";

function validity(certificate: X509Certificate, path: DataPath, level: Fault["level"]): Fault[] {
  const name = commonNameOf(certificate) ?? certificate.serialNumber;
  const holds = `holds a certificate (${name}) that`;
  if (Date.parse(certificate.validTo) < Date.now())
    return [finding(level, path, `${holds} expired at ${expiryOf(certificate)}.`)];
  if (Date.parse(certificate.validFrom) > Date.now()) return [finding(level, path, `${holds} is not valid yet.`)];
  return isNearExpiry(certificate) ? [finding("warning", path, `${holds} expires at ${expiryOf(certificate)}.`)] : [];
}

/** Checks one set of certificates and keys, and returns the certificates that it serves TLS with. */
async function checkIdentity(
  data: unknown,
  block: DataPath,
  dir: string,
  findings: Fault[],
): Promise<X509Certificate[]> {
  let unreadable = false;
  async function load<T>(field: string, parse: (pem: string, source: string) => T): Promise<T | undefined> {
    const path = [...block, field];
    const value = valueAt(data, path);
    if (typeof value !== "string" || isEngineValue(value)) return undefined;
    const source = `"${describePath(path)}"`;
    try {
      const { pem, file } = await readPemValue(value, dir, source);
      if (file && (file.encoding.bom || file.encoding.charset !== "utf-8")) {
        const advice =
          "names a file in UTF-16 or with a byte-order mark, which Ziti may refuse; save it as plain UTF-8.";
        findings.push(finding("warning", path, advice));
      }
      return parse(pem, source);
    } catch (error) {
      unreadable = true;
      const isMissing = error instanceof Failure && error.code === "not_configured";
      const advice = isMissing && !/^(file:(\/\/)?)?\//.test(value) ? ` ${RELATIVE_PATHS}` : "";
      findings.push({ level: "error", path, message: messageOf(error) + advice });
      return undefined;
    }
  }
  const [cert, server] = [await load("cert", parseCertificates), await load("server_cert", parseCertificates)];
  const keys = { key: await load("key", parsePrivateKey), server_key: await load("server_key", parsePrivateKey) };
  const serverKey = valueAt(data, [...block, "server_key"]) == null ? "key" : "server_key";
  for (const [field, chain, keyField] of [
    ["cert", cert, "key"],
    ["server_cert", server, serverKey],
  ] as const) {
    if (!chain) continue;
    const path = [...block, field];
    const key = keys[keyField];
    findings.push(...chain.flatMap((certificate) => validity(certificate, path, "error")));
    if (key && !chain.some((certificate) => certificate.checkPrivateKey(key))) {
      findings.push(finding("error", path, `does not belong to the key in "${keyField}".`));
    }
  }
  // A bundle may keep an old root beside its successor.
  const ca = await load("ca", parseCertificates);
  for (const authority of ca ?? []) findings.push(...validity(authority, [...block, "ca"], "warning"));
  if (block.length === 1 && cert && !unreadable) {
    findings.push(...checkTrustDomain(data, { cert, server: server ?? cert, ca: ca ?? [] }));
  }
  if (block.at(-1) === "signingCert" && cert && !cert[0].ca) {
    findings.push(finding("error", [...block, "cert"], "is not a CA, so it cannot sign identities."));
  }
  return server ?? cert ?? [];
}

async function checkIdentities(data: unknown, dir: string): Promise<Fault[]> {
  const findings: Fault[] = [];
  const served = new Map<string, X509Certificate[]>();
  for (const { path } of valuesLike(data, IDENTITY_BLOCKS)) {
    const owner = describePath(path.slice(0, path.indexOf("identity") + 1));
    served.set(owner, [...(served.get(owner) ?? []), ...(await checkIdentity(data, path, dir, findings))]);
  }
  for (const path of ["ctrl.options.advertiseAddress", "web.*.bindPoints.*.address"].flatMap((pattern) =>
    pathsLike(data, pattern),
  )) {
    const host = hostOf(String(valueAt(data, path)).replace(/^tls:/, ""));
    const certificates = served.get(describePath([...path.slice(0, 2), "identity"])) ?? served.get("identity") ?? [];
    if (!host || isUnspecified(host) || certificates.length === 0) continue;
    // Go ignores the common name.
    const names = (certificate: X509Certificate): unknown =>
      isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host, { subject: "never" });
    if (!certificates.some(names))
      findings.push(finding("error", path, `names ${host}, which no server certificate covers.`));
  }
  return findings;
}

/** Checks a controller's YAML file and the files that it names. `cwd` is the folder that the controller runs in. */
export async function checkControllerFile(path: string, env: Environment, cwd: string): Promise<Verdict> {
  const name = basename(path);
  const document = parseYaml(await requireText(path, "not_found"), name);
  if (!isRecord(document.data))
    return { valid: false, errors: [`${name}:1: The file holds no settings.`], warnings: [] };
  const { data, findings: unset } = expandVariables(document.data, env);
  // Whatever else is wrong with a value that lacks a variable only follows from that.
  const incomplete = new Set(unset.map((found) => describePath(found.path)));
  const others = [...checkSettings(data), ...(await checkIdentities(data, cwd))];
  const findings = [...unset, ...others.filter((found) => !incomplete.has(describePath(found.path)))]
    .map((found) => ({ ...found, line: document.lineOf(found.path) }))
    .toSorted((a, b) => a.line - b.line);
  const messages = (level: Fault["level"]): string[] =>
    findings.filter((found) => found.level === level).map(({ line, message }) => `${name}:${line}: ${message}`);
  const errors = messages("error");
  return { valid: errors.length === 0, errors, warnings: messages("warning") };
}
