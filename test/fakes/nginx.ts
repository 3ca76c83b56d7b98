import type { TestInstance } from "../support/instance.js";

/** What `nginx -T` prints for these files, of which the first is the main one. */
export function nginxDump(files: Record<string, string>) {
  return Object.entries(files)
    .map(([path, text]) => `# configuration file ${path}:\n${text}\n`)
    .join("");
}

/** A command that answers `-T` with this `http` block. Gives the settings of `host.nginx`. */
export function fakeNginx(instance: TestInstance, http: string) {
  instance.write("nginx.dump", nginxDump({ "/etc/nginx/nginx.conf": `events {}\nhttp {\n${http}\n}` }));
  instance.write("nginx", '#!/bin/sh\n[ "$*" = -T ] && cat nginx.dump\n', 0o755);
  return { command: ["sh", "./nginx"] };
}
