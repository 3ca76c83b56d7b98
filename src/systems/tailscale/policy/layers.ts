import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { localpartOf } from "./matching.js";
import { type Ranges, type Span, contains, rangesOf, subtract } from "./ranges.js";
import type { AppRule, Rule, SshRule } from "./rule.js";
import { describeTraffic } from "./traffic.js";
import type { AccessChange } from "./types.js";

/** What a rule allows between two parties: ports, accounts or capabilities, each as numbers. */
export type Rights = Ranges<number>;

export interface LayerRule {
  rule: Rule;
  rightsOf(src: Party): Rights;
  /** An SSH rule that asks for a fresh sign-in. It overrides the rules that do not. */
  checked: boolean;
  via?: string | undefined;
  describe(rights: Rights, src: Party): string;
}

/** One kind of access, in the form that lets a single comparison serve all kinds. */
export interface Layer {
  kind: AccessChange["kind"];
  rulesOf: (policy: CompiledPolicy) => LayerRule[];
}

/** Gives each name a number as it is first met. */
class Numbering {
  private readonly names: string[] = [];
  private readonly numbers = new Map<string, number>();

  spanOf(name: string): Span<number> {
    const number = this.numbers.get(name) ?? this.names.push(name) - 1;
    this.numbers.set(name, number);
    return [number, number + 1];
  }

  namesIn(rights: Rights): string[] {
    return rights.flatMap(([start, end]) => this.names.slice(start, end));
  }
}

const networkLayer: Layer = {
  kind: "network",
  rulesOf: ({ network }) =>
    network.map((rule) => ({
      rule,
      checked: false,
      via: rule.via?.tags.join(" or "),
      rightsOf: () => rule.traffic,
      describe: describeTraffic,
    })),
};

function sshLayerRule(rule: SshRule, accounts: Numbering): LayerRule {
  const root = accounts.spanOf("root");
  const nonRoot: Span<number> = [root[1], Infinity];
  const fixed = rangesOf([...rule.logins.map((login) => accounts.spanOf(login)), ...(rule.nonRoot ? [nonRoot] : [])]);
  const checked = rule.action === "check";
  return {
    rule,
    checked,
    rightsOf(src) {
      const own = localpartOf(rule, src);
      return own === undefined ? fixed : rangesOf([...fixed, accounts.spanOf(own)]);
    },
    describe(rights, src) {
      const own = localpartOf(rule, src);
      const list = (some: Rights): string =>
        accounts
          .namesIn(some)
          .map((name) => (name === own && !rule.logins.includes(name) ? "their own name" : name))
          .join(", ");
      const suffix = checked ? " (check)" : "";
      if (rights.at(-1)?.[1] !== Infinity) return `ssh as ${list(rights)}${suffix}`;
      const missing = list(subtract([nonRoot], rights));
      return `ssh as any ${contains(rights, root) ? "" : "non-root "}user${missing && ` except ${missing}`}${suffix}`;
    },
  };
}

function appLayerRule(rule: AppRule, capabilities: Numbering): LayerRule {
  const all = rangesOf(
    rule.capabilities.map(({ name, parameters }) => capabilities.spanOf(`${name} ${parameters}`.trim())),
  );
  return { rule, checked: false, rightsOf: () => all, describe: (rights) => capabilities.namesIn(rights).join(", ") };
}

/** Fresh for each diff, since a layer numbers the names that it meets. */
export function createLayers(): Layer[] {
  const [accounts, capabilities] = [new Numbering(), new Numbering()];
  return [
    networkLayer,
    { kind: "ssh", rulesOf: ({ ssh }) => ssh.map((rule) => sshLayerRule(rule, accounts)) },
    { kind: "app", rulesOf: ({ apps }) => apps.map((rule) => appLayerRule(rule, capabilities)) },
  ];
}
