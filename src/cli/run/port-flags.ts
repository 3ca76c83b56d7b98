import { basename } from "node:path";

// Most servers read PORT. These do not, and are given the port in their arguments.

interface DevServer {
  /** Matches the command from the program's name on, with spaces between the words. */
  command: RegExp;
  /** The flag that takes the port. Without one, the port is the last argument. */
  flag?: string;
  /** What stands before the port in its value. */
  host?: string;
  also?: string[];
}

const DEV_SERVERS: DevServer[] = [
  // Without --strictPort, Vite moves to another port in silence.
  { command: /^(vite|vitepress)(?! build| optimize)( |$)/, flag: "--port", also: ["--strictPort"] },
  {
    command: /^(astro (dev|preview)|(react-router|vinxi|rsbuild) dev|vinext (dev|start)|remix vite:dev)( |$)/,
    flag: "--port",
  },
  { command: /^((ng|nx|webpack|rspack|vue-cli-service) serve|webpack-dev-server)( |$)/, flag: "--port" },
  { command: /^((expo|docusaurus) start|gatsby develop|(storybook|wrangler( pages)?) dev)( |$)/, flag: "--port" },
  { command: /^(flask( .*)? run|fastapi (dev|run)|uvicorn)( |$)/, flag: "--port" },
  { command: /^(hugo serve(r)?|jekyll serve|artisan serve|eleventy( .*)? --serve)( |$)/, flag: "--port" },
  { command: /^streamlit run( |$)/, flag: "--server.port" },
  { command: /^mkdocs serve( |$)/, flag: "--dev-addr", host: "127.0.0.1:" },
  { command: /^((manage\.py|django-admin|django) runserver|http\.server)( |$)/ },
];

/** Programs that start the one named after them, and their own words. */
const LAUNCHER =
  /^(-.*|\w+=.*|env|cross-env|npx|pnpx|bunx|npm|pnpm|yarn|bun|node|python[\d.]*|py|uv|uvx|poetry|pipenv|pdm|bundle|php|run|exec|dlx|x)$/;
const PACKAGE_MANAGER = /^(npm|pnpm|yarn|bun)$/;
const PORT_FLAG = /^(-p|-P|-a|--port|--server\.port|--dev-addr)$/;
const PORT_VALUE = /^(?:[\w.[\]:]*:)?(\d{2,5})$/;

function programName(word: string): string {
  return basename(word).replace(/(?<=.)(@.*|\.(exe|cmd|[cm]?js))$/, "");
}

/** The port that the command names by itself, as in `--port 5173` or `runserver 8000`. */
function namedPort(words: readonly string[], positional: boolean): number | undefined {
  const parts = words.flatMap((word) => (word.startsWith("--") ? word.split("=") : [word]));
  const value = parts.findLast(
    (part, index) => PORT_VALUE.test(part) && (positional || PORT_FLAG.test(parts[index - 1] ?? "")),
  );
  return value === undefined ? undefined : Number(PORT_VALUE.exec(value)?.[1]);
}

/** The words of the package.json script that the command runs: its last command, since arguments go to that one. */
function scriptWords(argv: readonly string[], scripts: Record<string, string>): string[] {
  const [manager = "", ...rest] = argv;
  if (!PACKAGE_MANAGER.test(programName(manager))) return [];
  const at = rest.findIndex((word) => !word.startsWith("-") && word !== "run" && word !== "run-script");
  const name = rest[at] ?? "";
  if (!Object.hasOwn(scripts, name)) return [];
  const last = scripts[name]?.split(/&&|;/).at(-1) ?? "";
  return [...last.trim().split(/\s+/), ...rest.slice(at + 1).filter((word) => word !== "--")];
}

/**
 * The command, made to listen on `port`. If it names a port of its own, it is left alone and that port is returned.
 * `scripts` are those of the package.json here.
 */
export function withPort(
  argv: readonly string[],
  port: number,
  scripts: Record<string, string> = {},
): { argv: string[]; port: number } {
  const script = scriptWords(argv, scripts);
  const words = script.length > 0 ? script : argv;
  const start = words.findIndex((word) => !LAUNCHER.test(word) && !LAUNCHER.test(programName(word)));
  const [program = "", ...rest] = start === -1 ? [] : words.slice(start);
  const server = DEV_SERVERS.find(({ command }) => command.test([programName(program), ...rest].join(" ")));
  const named = namedPort(rest, server !== undefined && server.flag === undefined);
  if (named !== undefined || !server || rest.some((word) => PORT_FLAG.test(word))) {
    return { argv: [...argv], port: named ?? port };
  }
  const { flag, host = "", also = [] } = server;
  // npm keeps the flags before a "--" for itself.
  const separator = programName(argv[0] ?? "") === "npm" && !argv.includes("--") ? ["--"] : [];
  return { argv: [...argv, ...separator, ...(flag ? [flag] : []), `${host}${port}`, ...also], port };
}
