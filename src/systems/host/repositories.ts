import { posix } from "node:path";
import { cached } from "../../formats/maps.js";
import { GIT_REPOSITORY } from "../../routes/sensitive.js";
import { type Listener, type Rule, ruleFor } from "./proxy-rules.js";

type Exists = (path: string) => Promise<boolean>;

/** A rule for the `.git` at the top of this rule's folder, if there is one and nothing keeps requests from it. */
async function repositoryRule(rule: Rule, { rules, ignoreCase }: Listener, exists: Exists): Promise<Rule | undefined> {
  const { folder, exact, host, conditions } = rule;
  if (!folder || exact) return undefined;
  const path = posix.join(rule.path, ".git/");
  const file = posix.join(folder.root, path.slice(folder.replaces?.length), "HEAD");
  if (!(await exists(file))) return undefined;
  // A name that an expression takes cannot be written down, so only the rules with that same expression are asked.
  const onHost = conditions.filter(({ on }) => on === "host");
  const rivals = rules
    .filter((own) => own.conditions.every((each) => each.on !== "host" || onHost.includes(each)))
    .map((own) => ({ ...own, conditions: own.conditions.filter(({ on }) => on !== "host") }));
  const taker = ruleFor(rivals, { host, path: `${path}HEAD` }, ignoreCase);
  return taker.folder === folder ? { ...rule, path, outcome: { kind: "files", sensitive: GIT_REPOSITORY } } : undefined;
}

/** Gives each `.git` folder that a proxy serves a rule of its own, and so a row and a finding. */
export async function withRepositories(listeners: readonly Listener[], exists: Exists): Promise<Listener[]> {
  const answers = new Map<string, Promise<boolean>>();
  const askOnce: Exists = (path) => cached(answers, path, () => exists(path).catch(() => false));
  const result: Listener[] = [];
  for (const listener of listeners) {
    const rules: Rule[] = [];
    for (const rule of listener.rules) {
      const repository = rule.folder && (await repositoryRule(rule, listener, askOnce));
      rules.push(...(repository ? [repository, rule] : [rule]));
    }
    result.push({ ...listener, rules });
  }
  return result;
}
