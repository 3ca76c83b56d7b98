import { discover } from "../../host/discovery/discover.js";
import { SETTINGS_FILE } from "../../instance/instance.js";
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

/** Shows what this machine has, adopts what the owner accepts, and ends with the map. */
export async function discoverAndAdopt(runtime: Runtime, { yes, guard, probe, json }: DiscoverFlags): Promise<void> {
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
    return print("\nNothing was adopted. Repeat the command with --yes to add the above.");
  print("\nWhat is exposed now:");
  printMap(await readMap(runtime, {}));
}
