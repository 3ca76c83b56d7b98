import { valueAt } from "../../formats/data.js";
import { shellLine } from "../../formats/shell-word.js";
import { discover } from "../../host/discovery/discover.js";
import { whyUnwritable } from "../../host/managed-file.js";
import { type Instance, instanceDir, SETTINGS_FILE } from "../../instance/instance.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { SYSTEMS } from "../../tools/domains.js";
import { printMap, readMap } from "../commands/exposure.js";
import { askYesNo, hasTerminal, print, printJson } from "../output.js";
import { acceptOffers, type Offer, offerOf, probeOffer, starterGuard, textOfOffer, titleOf } from "./offers.js";

export interface DiscoverFlags {
  yes?: boolean;
  guard: boolean;
  probe?: boolean;
  json?: boolean;
}

/** The script of a clone through which this command runs, if it does. */
function npmScript({ env }: Runtime): string | undefined {
  return env.npm_package_name === "netwright" ? env.npm_lifecycle_event?.match(/^(discover|setup)$/)?.[0] : undefined;
}

function repeatCommand(runtime: Runtime, guard: boolean): string {
  const isUsual = runtime.dir === instanceDir(undefined, runtime.env);
  const flags = ["--yes", ...(guard ? [] : ["--no-guard"]), ...(isUsual ? [] : ["--instance", runtime.dir])];
  return `${npmScript(runtime) ? "npm run discover --" : "netwright init --discover"} ${shellLine(flags)}`;
}

async function unwritableWarning(instance: Instance, { settings }: Offer): Promise<string | undefined> {
  const file = valueAt(settings, ["config"]);
  const failure = typeof file === "string" ? await whyUnwritable(instance.path(file)) : undefined;
  return (
    failure && `Warning: ${failure.message} It will be on the map, but changes to it will be refused. ${failure.hint}`
  );
}

/** Shows what this machine has, adopts what the owner accepts, and ends with the map. */
export async function discoverAndAdopt(runtime: Runtime, flags: DiscoverFlags): Promise<void> {
  const { guard, probe, json } = flags;
  // In "npm run discover --yes", npm takes the flag for itself, and passes it on in a variable.
  const yes = flags.yes ?? (npmScript(runtime) !== undefined && runtime.env.npm_config_yes === "true");
  const context = await runtime.context(runtime.actor("cli"));
  const { instance } = context;
  const found = await discover(instance, SYSTEMS);
  const offers = [...found.flatMap(offerOf), ...(guard ? starterGuard(instance) : [])];
  const say = (text: string): void => (json ? undefined : print(text));
  const asking = !yes && !json && hasTerminal();

  if (found.every(({ program }) => program === "host"))
    say("\nNo frp, cloudflared, i2pd, Tailscale, Ziti or Vault was found that is not adopted already.");
  for (const each of found.filter(({ obstacle }) => obstacle !== undefined)) {
    say(`\n${titleOf(each)}\n    Cannot be adopted yet. ${each.obstacle}`);
  }
  const accepted: Offer[] = [];
  for (const offer of offers) {
    say(`\n${textOfOffer(offer)}`);
    const warning = await unwritableWarning(instance, offer);
    if (warning) (json ? logLine : print)(warning);
    if (yes || (asking && (await askYesNo(`Add this to ${SETTINGS_FILE}?`)))) accepted.push(offer);
  }
  // Requests leave this machine, so --yes alone does not turn them on.
  for (const offer of probeOffer(instance)) {
    say(`\n${textOfOffer(offer)}`);
    if (probe || (asking && (await askYesNo(`Add this to ${SETTINGS_FILE}?`)))) accepted.push(offer);
    else if (!asking) say("    This one is added only with --probe.");
  }
  const adopted = accepted.map(({ path }) => path.join("."));
  if (accepted.length > 0) {
    await acceptOffers(context, accepted, "init --discover");
    say(`\nAdded ${adopted.join(", ")} to ${instance.path(SETTINGS_FILE)}.`);
  }
  if (json) return printJson({ items: found, total: found.length, adopted });
  if (offers.length > 0 && !yes && !asking && accepted.length === 0)
    return print(`\nNothing was adopted. To add the above, run: ${repeatCommand(runtime, guard)}`);
  print("\nWhat is exposed now:");
  printMap(await readMap(runtime, {}));
}
