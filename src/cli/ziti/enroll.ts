import { parse, resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { decodeText } from "../../formats/text.js";
import { requireText } from "../../instance/files.js";
import { isSecretReference } from "../../secrets/mask.js";
import { resolveSecret } from "../../secrets/reference.js";
import { registerSecret } from "../../secrets/scrub.js";
import { enroll, type EnrollOptions } from "../../systems/ziti/enrollment/enroll.js";
import { parseEnrollmentJwt } from "../../systems/ziti/enrollment/jwt.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { journalled } from "./journalled.js";

type Flags = Partial<EnrollOptions> & { json?: boolean };

async function secretOf(reference: string, command: Command): Promise<string> {
  return resolveSecret(await runtimeOf(command).instance(), reference);
}

/** The token's text, and the identity file that it makes unless another is named. */
async function readToken(source: string, command: Command): Promise<{ text: string; out: string }> {
  if (source === "-")
    return { text: decodeText(await buffer(process.stdin), "standard input").text, out: "identity.json" };
  if (isSecretReference(source)) return { text: await secretOf(source, command), out: "identity.json" };
  if (/^eyJ[\w-]+\.[\w-]+\./.test(source)) {
    registerSecret(source);
    throw new Failure(
      "invalid_input",
      "Other users can read a command line.",
      'Put the token in a file, or pipe it to "-".',
    );
  }
  const { dir, name } = parse(source);
  return { text: await requireText(source, "not_found"), out: resolve(dir, `${name}.json`) };
}

export function registerEnroll(ziti: Command): void {
  ziti
    .command("enroll")
    .argument("<jwt>", 'a file with the token, its secret reference, or "-" for standard input')
    .description("make this host's key, enroll it, and write its identity file")
    .option("-o, --out <file>", "the identity file (default: the token's name with .json, or identity.json)")
    .option("--cert <file>", "a certificate from a third-party CA")
    .option("--key <file>", "the key of that certificate")
    .option("--name <name>", "the name to ask an auto-enrolling CA for")
    .option("--password <reference>", "the password to set, as ${ENV}, file:PATH or vault:MOUNT/PATH#KEY")
    .option("--json", "print JSON")
    .action(async (source: string, { json, ...flags }: Flags, command: Command) => {
      const { text, out } = await readToken(source, command);
      const jwt = parseEnrollmentJwt(text, source === "-" ? "standard input" : source);
      const password = flags.password && (await secretOf(flags.password, command));
      const options = { ...flags, password, out: resolve(flags.out ?? out) };
      const enrolled = await journalled(command, {
        tool: "ziti_enroll",
        args: { controller: jwt.origin, method: jwt.method, subject: jwt.subject },
        irreversible: "Its token is spent.",
        run: () => enroll(jwt, options),
        summaryOf: ({ controller, file }) => `Enroll ${file ?? "a password"} with the Ziti controller ${controller}`,
      });
      if (json) return printJson(enrolled);
      const { controller, file, expiresAt } = enrolled;
      print(`Enrolled with ${controller}.`);
      print(file ? `Wrote ${file}; its certificate is valid until ${expiresAt}.` : "The password is set.");
    });
}
