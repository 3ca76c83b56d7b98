// Asks the programs that list the kernel's rules. nft shows every chain of nftables, which is also where today's
// iptables keeps its rules, but only iptables-save shows what those rules say. The older iptables has tables apart.

import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { Failure } from "../../../errors.js";
import { programPath, runCommand } from "../../../host/run-command.js";
import { procFolder } from "../../../host/socket-table.js";
import type { Instance } from "../../../instance/instance.js";
import { scrubText } from "../../../secrets/scrub.js";
import type { FirewallSettings } from "../settings.js";
import { Firewall } from "./firewall.js";
import { Interfaces } from "./interfaces.js";
import { iptablesChains, parseSaved, type SavedChain, savedRules } from "./iptables.js";
import { nftChains, type NftChains, nftListing } from "./nftables.js";
import { type Chain, MOST_RULES, tooManyRules } from "./rules.js";
import type { Family } from "./spans.js";

const MOST_BYTES = 16 * 1024 * 1024;

interface Listing {
  stdout: string;
  /** Both streams. */
  output: string;
}

/** Runs one of the programs. Undefined when it is not installed. */
type Lister = (program: string, ...args: string[]) => Promise<Listing | undefined>;

const NEEDS_ROOT = "Reading it needs root: set host.firewall.command to [sudo, -n].";

/** An ordinary user's PATH lacks the folders in which root finds these programs. */
function isInstalled({ env }: Instance, program: string): boolean {
  const ofRoot = ["usr/local/sbin", "usr/sbin", "sbin"].map((folder) =>
    join(env.NETWRIGHT_DISCOVERY_ROOT ?? "/", folder),
  );
  return [...(env.PATH ?? "").split(delimiter), ...ofRoot].some((folder) => existsSync(join(folder, program)));
}

function listerFor(instance: Instance, { command }: FirewallSettings): Lister {
  const prefix = command.map((word, index) => (index === 0 ? programPath(instance, word) : word));
  return async (program, ...args) => {
    const options = { cwd: instance.dir, env: { LC_ALL: "C" }, timeoutMs: 15_000, maxBytes: MOST_BYTES };
    const result = await runCommand([...prefix, program, ...args], options);
    if (result.ok) return result;
    if (result.tooLong) throw tooManyRules();
    if (result.missing && prefix.length > 0) {
      throw new Failure("unavailable", `${command[0]} was not found. Correct host.firewall.command.`);
    }
    // For a program that is not installed, sudo has no exit status of its own, and may only ask for a password.
    if (result.missing || (prefix.length > 0 && !isInstalled(instance, program))) return undefined;
    const reason = scrubText(result.output.split("\n", 1)[0] ?? "").slice(0, 300);
    const advice = prefix.length === 0 && /not permitted|denied/.test(reason) ? ` ${NEEDS_ROOT}` : "";
    throw new Failure(
      "unavailable",
      `"${[program, ...args].join(" ")}" failed: ${reason.replace(/\.?$/, ".")}${advice}`,
    );
  };
}

function refusePastLimit(listing: string, startOfRule: string): void {
  if (listing.split(startOfRule, MOST_RULES + 2).length > MOST_RULES + 1) throw tooManyRules();
}

function parseNft({ stdout }: Listing): NftChains {
  refusePastLimit(stdout, '{"rule":');
  let listing;
  try {
    listing = nftListing.parse(JSON.parse(stdout));
  } catch {
    throw new Failure("unavailable", '"nft -j list ruleset" printed something other than a rule set in JSON.');
  }
  return nftChains(listing);
}

const PROGRAMS = { 4: "iptables", 6: "ip6tables" };

/** What iptables keeps in nftables, and what it keeps in its own tables. Undefined when it is not installed. */
async function readIptables(list: Lister, family: Family) {
  const usual = await list(`${PROGRAMS[family]}-save`);
  if (!usual) return undefined;
  const parse = (listing: Listing | undefined): SavedChain[] => {
    // This is known long before nft has listed as many.
    refusePastLimit(listing?.stdout ?? "", "\n-A ");
    return parseSaved(listing?.stdout ?? "", family);
  };
  const hasLegacy = usual.output.includes("-legacy tables present");
  if (!hasLegacy && !/^# .*\(nf_tables\)/m.test(usual.stdout)) return { inNft: [], legacy: parse(usual) };
  return { inNft: parse(usual), legacy: hasLegacy ? parse(await list(`${PROGRAMS[family]}-legacy-save`)) : [] };
}

interface RuleSet {
  chains: Chain[];
  /** False when nft is not installed, so that only the rules of iptables are known. */
  hasNft: boolean;
}

async function readRules(list: Lister): Promise<RuleSet> {
  const [nft, v4, v6] = await Promise.all([
    list("nft", "-j", "list", "ruleset"),
    readIptables(list, 4),
    readIptables(list, 6),
  ]);
  if (!nft && !v4) {
    throw new Failure(
      "unavailable",
      `The firewall cannot be read, because neither nft nor iptables-save is on the PATH. ${NEEDS_ROOT}`,
    );
  }
  const inNft = [v4, v6].flatMap((saved) => saved?.inNft ?? []);
  const legacy = [v4, v6].flatMap((saved) => saved?.legacy ?? []);
  if ([...inNft, ...legacy].reduce((sum, { lines }) => sum + lines.length, 0) > MOST_RULES) throw tooManyRules();
  if (!nft) return { chains: [...iptablesChains(inNft), ...iptablesChains(legacy)], hasNft: false };

  const { chains, fromIptables } = parseNft(nft);
  for (const saved of inNft) {
    const chain = chains.get(`${saved.table} ${saved.name}`);
    // Another count means that iptables-save left out a rule that it cannot show, or that the chain has just changed.
    if (chain && fromIptables.get(chain) === saved.lines.length) chain.rules = savedRules(saved, chains);
  }
  return { chains: [...chains.values(), ...iptablesChains(legacy)], hasNft: true };
}

export async function readFirewall(
  instance: Instance,
  settings: FirewallSettings,
): Promise<{ firewall: Firewall; hasNft: boolean; ruleCount: number }> {
  const { chains, hasNft } = await readRules(listerFor(instance, settings));
  const firewall = new Firewall(chains, new Interfaces(procFolder(instance.env)));
  return { firewall, hasNft, ruleCount: chains.reduce((sum, { rules }) => sum + rules.length, 0) };
}
