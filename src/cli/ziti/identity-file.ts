import { resolve } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { readAuthorities } from "../../systems/ziti/api/cluster.js";
import { writeExternalIdentity } from "../../systems/ziti/enrollment/external-id.js";
import { controllerOrigin, sha256Fingerprint } from "../../systems/ziti/settings.js";
import { print, printJson } from "../output.js";

interface Flags {
  controller: string[];
  cert: string;
  key: string;
  ca?: string;
  fingerprint?: string;
  out: string;
  json?: boolean;
}

function addController(address: string, earlier: string[] = []): string[] {
  const origin = controllerOrigin(address);
  if (!origin?.startsWith("https:")) throw new InvalidArgumentError('Expected an address such as "https://ctrl:1280".');
  return [...earlier, origin];
}

function parseFingerprint(text: string): string {
  const { data } = sha256Fingerprint.safeParse(text);
  if (!data) throw new InvalidArgumentError("Expected a SHA-256 fingerprint of 64 hex digits.");
  return data;
}

export function registerIdentityFile(ziti: Command): void {
  ziti
    .command("identity-file")
    .description("write the identity file of a host that logs in by an external id, and so has no token to enroll with")
    .requiredOption("--controller <url>", "a controller's address; repeat it for a cluster", addController)
    .requiredOption("--cert <file>", "this host's certificate from a third-party CA")
    .requiredOption("--key <file>", "the key of that certificate")
    .addOption(new Option("--ca <file>", "the CA of the controller's certificate").conflicts("fingerprint"))
    .option("--fingerprint <sha256>", "or the fingerprint of that CA", parseFingerprint)
    .option("-o, --out <file>", "the identity file", "identity.json")
    .option("--json", "print JSON")
    .action(async ({ json, controller, ca, out, ...flags }: Flags) => {
      const written = await writeExternalIdentity({
        ...flags,
        controllers: controller,
        ca: ca && (await readAuthorities(resolve(ca), "--ca")),
        out: resolve(out),
      });
      if (json) return printJson(written);
      print(`The certificate logs in as "${written.identity}".`);
      print(`Wrote ${written.file}; its certificate is valid until ${written.expiresAt}.`);
    });
}
