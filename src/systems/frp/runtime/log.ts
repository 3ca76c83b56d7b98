import { basename, resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { programPath, runCommand } from "../../../host/run-command.js";
import type { Instance } from "../../../instance/instance.js";
import { linesBackward } from "../../../instance/lines-backward.js";
import { maskUrlPasswords } from "../../../secrets/mask.js";
import { scrubText } from "../../../secrets/scrub.js";
import type { Config } from "../config/config.js";
import { textAt } from "../entries/facts.js";

const MOST_LINES = 20_000;
/** frpc logs each call of its admin API, and most of those are netwright's. */
const ADMIN_CALL = /\bhttp (?:request|response)\b/i;

export const NO_LOG = "frpc's log has the reason. To have it shown here, set log.to in frpc's file, or frp.log.";

/** A file, or a command that prints the log. */
function sourceOf(instance: Instance, { main, settings }: Config): string | string[] | undefined {
  const { log, restart: [program = "", ...args] = [], workDir } = settings;
  if (log) return typeof log === "string" ? instance.path(log) : log;
  const file = textAt(main.top.fields, "log", "to");
  if (file && file !== "console") return resolve(workDir, file);
  const unit = basename(program) === "systemctl" ? args.at(-1) : undefined;
  const scope = args.includes("--user") ? "--user-unit" : "--unit";
  return unit ? ["journalctl", `${scope}=${unit}`, "--lines=2000", "--output=cat", "--no-pager"] : undefined;
}

async function lastLines(path: string): Promise<string[]> {
  const lines: string[] = [];
  for await (const { text } of linesBackward(path)) if (lines.push(text) === MOST_LINES) break;
  return lines;
}

async function printedLines(instance: Instance, [program = "", ...args]: string[]): Promise<string[]> {
  const options = { cwd: instance.dir, env: instance.env, timeoutMs: 5000 };
  const { ok, output } = await runCommand([programPath(instance, program), ...args], options);
  return ok ? output.split("\n").slice(-MOST_LINES).toReversed() : [];
}

/** The end of frpc's log, newest line first. Empty when there is none to read. */
export async function readLog(instance: Instance, config: Config): Promise<string[]> {
  const source = sourceOf(instance, config);
  if (!source) return [];
  const lines = await (typeof source === "string" ? lastLines(source) : printedLines(instance, source)).catch(() => []);
  return lines.filter((line) => !ADMIN_CALL.test(line)).map((line) => stripVTControlCharacters(line.slice(0, 4096)));
}

/** Scrubbed before it is cut, since half a secret would no longer be recognised. */
export function shownLine(line: string): string {
  return maskUrlPasswords(scrubText(line)).trim().slice(0, 300);
}

const LOGIN_ERROR = /(?:connect to server error|login to (?:the )?server failed): (.*?)(?:\. With loginFailExit.*)?$/;
/** A visitor's attempt to connect is logged in the same words as frpc's own. */
const FROM_VISITOR = /\[visitor\/|Visitor\w* /;

export interface LoggedLogin {
  succeeded: boolean;
  error?: string;
}

/** How the latest login went. `lines` are newest first. */
export function lastLogin(lines: readonly string[]): LoggedLogin | undefined {
  let trying = false;
  for (const line of lines) {
    if (line.includes("login to server success")) return { succeeded: !trying };
    const error = FROM_VISITOR.test(line) ? undefined : LOGIN_ERROR.exec(line.trimEnd())?.[1];
    if (error) return { succeeded: false, error: shownLine(error) };
    trying ||= /try to (?:re)?connect to server/.test(line);
  }
  return trying ? { succeeded: false } : undefined;
}

/** The lines about one proxy or visitor. Older releases put the user before its name. */
export function linesAbout(lines: readonly string[], name: string): string[] {
  return lines.filter((line) => line.includes(`[${name}]`) || line.includes(`.${name}]`));
}

/** The lines that were added since `earlier` was read. A line may come again in the same millisecond. */
export function linesSince(earlier: readonly string[], lines: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const line of earlier) counts.set(line, (counts.get(line) ?? 0) + 1);
  return lines.filter((line) => {
    const count = counts.get(line) ?? 0;
    counts.set(line, count - 1);
    return count <= 0;
  });
}
