import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { localpartOf } from "./evaluate.js";
import { type Ranges, type Span, contains, rangesOf, subtract } from "./ranges.js";
import type { Rule } from "./rule.js";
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
}

/** One kind of access, in the form that lets a single comparison serve all kinds. */
export interface Layer {
  kind: AccessChange["kind"];
  rulesOf(policy: CompiledPolicy): LayerRule[];
  describe(rights: Rights, rule: LayerRule, src: Party): string;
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
      rightsOf: () => rule.traffic,
      via: rule.via?.tags.toSorted().join(" or "),
    })),
  describe: describeTraffic,
};

function sshLayer(): Layer {
  const accounts = new Numbering();
  const nonRoot: Span<number> = [accounts.spanOf("root")[1], Infinity];
  return {
    kind: "ssh",
    rulesOf: ({ ssh }) =>
      ssh.map((rule) => {
        const fixed = rangesOf([
          ...rule.logins.map((login) => accounts.spanOf(login)),
          ...(rule.nonRoot ? [nonRoot] : []),
        ]);
        const rightsOf = (src: Party): Rights => {
          const own = localpartOf(rule, src);
          return own === undefined ? fixed : rangesOf([...fixed, accounts.spanOf(own)]);
        };
        return { rule, rightsOf, checked: rule.action === "check" };
      }),
    describe(rights, { rule, checked }, { user }) {
      const literal = "logins" in rule && Array.isArray(rule.logins) ? rule.logins : [];
      const list = (some: Rights): string[] =>
        accounts
          .namesIn(some)
          .map((name) => (user?.startsWith(`${name}@`) && !literal.includes(name) ? "their own name" : name));
      let names = rights.at(-1)?.[1] === Infinity ? [] : list(rights);
      if (names.length === 0) {
        const missing = list(subtract([nonRoot], rights));
        const base = contains(rights, accounts.spanOf("root")) ? "any user" : "any non-root user";
        names = [missing.length > 0 ? `${base} except ${missing.join(", ")}` : base];
      }
      return `ssh as ${names.join(", ")}${checked ? " (check)" : ""}`;
    },
  };
}

function appLayer(): Layer {
  const capabilities = new Numbering();
  return {
    kind: "app",
    rulesOf: ({ apps }) =>
      apps.map((rule) => {
        const rights = rangesOf(
          rule.capabilities.map(({ name, parameters }) => capabilities.spanOf(`${name} ${parameters}`.trim())),
        );
        return { rule, checked: false, rightsOf: () => rights };
      }),
    describe: (rights) => capabilities.namesIn(rights).join(", "),
  };
}

/** Fresh for each diff, since a layer numbers the names that it meets. */
export function createLayers(): Layer[] {
  return [networkLayer, sshLayer(), appLayer()];
}
