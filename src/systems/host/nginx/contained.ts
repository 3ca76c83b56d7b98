// `nginx -T` cannot be run in a container with GET requests, so its files are fetched one `include` after another.

import { posix } from "node:path";
import { Failure } from "../../../errors.js";
import type { ContainerFiles } from "../containers/files.js";
import type { Container } from "../docker.js";
import type { Listener } from "../proxy-rules.js";
import { nginxListeners } from "./listeners.js";
import { type Directive, filesMatching, includedPath, isGlob, parseFile, withIncludes } from "./syntax.js";

const USUAL_FILE = "/etc/nginx/nginx.conf";

/** Images whose nginx starts from another file. */
const OWN_FILES = new Map([
  ["swag", "/config/nginx/nginx.conf"],
  ["linuxserver/nginx", "/config/nginx/nginx.conf"],
  ["openresty", "/usr/local/openresty/nginx/conf/nginx.conf"],
  ["bitnami/nginx", "/opt/bitnami/nginx/conf/nginx.conf"],
]);

function mainFilesOf({ args, software }: Container): string[] {
  // The command may be one text for a shell, which has a "-c" of its own.
  const given = /(?:nginx|openresty)\b(?: [^&|]*?)? -c ?(\/[^\s;'"]+)/.exec(args.join(" "))?.[1];
  return given ? [given] : [...new Set(software.flatMap((name) => OWN_FILES.get(name) ?? [])), USUAL_FILE];
}

function includesIn(directives: readonly Directive[]): Directive[] {
  return directives.flatMap((own) => (own.block ? includesIn(own.block) : own.name === "include" ? own : []));
}

async function pathsMatching(files: ContainerFiles, pattern: string): Promise<string[]> {
  // "custom[.]conf" is how nginx is told that a file may be missing.
  const plain = pattern.replace(/\[([^!^])\]/g, "$1");
  if (!isGlob(plain)) return [plain];
  return filesMatching(pattern, await files.list(posix.dirname(plain.replace(/[*?[].*/s, "x"))));
}

export async function readContainedNginx(files: ContainerFiles, container: Container): Promise<Listener[]> {
  const candidates = mainFilesOf(container);
  const main = await files.readFirst(candidates);
  if (!main) throw new Failure("not_found", `Docker gives no file ${candidates.join(" or ")} for it.`);
  const parsed = new Map([[main.path, parseFile(main.text, main.path)]]);
  const asked = new Set<string>();
  // The loop also reaches the files that it adds.
  for (const directives of parsed.values()) {
    for (const pattern of includesIn(directives).map((include) => includedPath(main.path, include))) {
      if (asked.has(pattern)) continue;
      asked.add(pattern);
      for (const path of await pathsMatching(files, pattern)) {
        const text = parsed.has(path) ? undefined : await files.read(path);
        if (text !== undefined) parsed.set(path, parseFile(text, path));
      }
    }
  }
  return nginxListeners(withIncludes(main.path, parsed));
}
