import { type Command, Option } from "commander";
import { utcText } from "../../changes/approval/wording.js";
import { forgetBrowser, REMEMBERED_DAYS, rememberedBrowsers } from "../../console/paired-browsers.js";
import { CODE_MINUTES, newPairingCode } from "../../console/pairing.js";
import { Failure } from "../../errors.js";
import { parsePersonName } from "../../formats/person-name.js";
import type { Instance } from "../../instance/instance.js";
import { liveListeners } from "../../instance/serve-settings.js";
import { runtimeOf } from "../options.js";
import { print, printJson, printSecret, printTable } from "../output.js";

interface Flags {
  as?: string;
  remember?: boolean;
  list?: boolean;
  signOut?: string;
  json?: boolean;
}

async function invite(instance: Instance, { as: name, remember, json }: Flags): Promise<void> {
  const servers = await liveListeners(instance);
  if (servers.length === 0) {
    throw new Failure(
      "unavailable",
      `No server is running on the instance ${instance.dir}, so there is no console to open.`,
      'Start "netwright serve" or "netwright up", then run this again.',
    );
  }
  const { code, expiresAt } = await newPairingCode(instance, { name, remember });
  // A browser does not send the fragment, so the code stays out of the logs of any proxy on the way.
  const links = servers.map(({ url }) => `${url}/#pair=${code}`);
  if (json) return printSecret(JSON.stringify({ code, links, expiresAt }));
  for (const link of links) printSecret(`Open  ${link}`);
  printSecret(`Code  ${code}`);
  print(
    `\nIt works once, within ${CODE_MINUTES} minutes. Whoever uses it can approve and undo changes${name ? ` as ${name}` : ""},`,
  );
  print("so do not give it to an agent.");
}

async function list(instance: Instance, { json }: Flags): Promise<void> {
  const items = await rememberedBrowsers(instance);
  if (json) return printJson({ items, total: items.length });
  if (items.length === 0) return print("No browser is remembered.");
  printTable([
    ["ID", "NAME", "BROWSER", "FROM", "UNTIL"],
    ...items.map(({ id, name = "", device, address = "", expiresAt }) => [
      id,
      name,
      device,
      address,
      utcText(expiresAt),
    ]),
  ]);
}

async function signOut(instance: Instance, which: string, { json }: Flags): Promise<void> {
  const items = (await rememberedBrowsers(instance)).filter(({ id, name }) => [id, name, "all"].includes(which));
  if (items.length === 0 && which !== "all") {
    throw new Failure(
      "not_found",
      `No remembered browser has the id or name "${which}".`,
      '"netwright console --list" shows them.',
    );
  }
  for (const { id } of items) await forgetBrowser(instance, id);
  if (json) return printJson({ items, total: items.length });
  for (const { device, name } of items) print(`Signed out ${device}${name ? ` (${name})` : ""}.`);
  print("A browser that is not remembered is signed out in the console, or when the server restarts.");
}

export function register(program: Command): void {
  program
    .command("console")
    .description("print a one-time link that signs a browser in to the web console")
    .option("--as <name>", "the person who will use it, for the journal", parsePersonName)
    .option("--remember", `keep that browser signed in for ${REMEMBERED_DAYS} days, also after a restart`)
    .addOption(new Option("--list", "list the remembered browsers").conflicts(["as", "remember", "signOut"]))
    .addOption(
      new Option("--sign-out <which>", 'sign remembered browsers out: an id, a name or "all"').conflicts([
        "as",
        "remember",
      ]),
    )
    .option("--json", "print JSON")
    .action(async (flags: Flags, command: Command) => {
      const instance = await runtimeOf(command).instance();
      if (flags.signOut !== undefined) return signOut(instance, flags.signOut, flags);
      return flags.list ? list(instance, flags) : invite(instance, flags);
    });
}
