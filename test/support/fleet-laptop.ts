import { resolve } from "node:path";
import { shellLine } from "../../src/formats/shell-word.js";
import { newInstance } from "./instance.js";
import { ownPorts } from "./own-ports.js";
import { installWrapper } from "./wrapper.js";

// Takes the place of ssh: the host, which is the last argument but one, names a script, or with -G its settings.
const SSH = `#!/bin/sh
first=$1
while [ $# -gt 2 ]; do shift; done
[ "$first" = -G ] && exec cat "$HOME/hosts/$1.config"
[ -f "$HOME/hosts/$1" ] || { echo "ssh: connect to host $1 port 22: Connection refused" >&2; exit 255; }
. "$HOME/hosts/$1"
`;

export function newLaptop() {
  const laptop = newInstance();
  laptop.write("bin/ssh", SSH, 0o755);
  laptop.env.PATH = `${laptop.path("bin")}:${laptop.env.PATH}`;
  const host = (name: string, script: string) => laptop.write(`hosts/${name}`, script);
  return Object.assign(laptop, {
    host,
    async real(name: string, ...flags: string[]) {
      const instance = newInstance(await ownPorts());
      host(name, `exec ${shellLine([(await installWrapper(instance, ...flags)).wrapper])}`);
      return instance;
    },
    scripted(name: string, pages: object) {
      laptop.write(`${name}.json`, JSON.stringify(pages));
      const program = [process.execPath, resolve("test/fakes/scripted-instance.mjs"), laptop.path(`${name}.json`)];
      host(name, `exec ${shellLine(program)}`);
    },
    async fleet(...args: string[]) {
      const { stdout, code } = await laptop.cli("fleet", ...args, "--json");
      return { code, ...JSON.parse(stdout) };
    },
  });
}
