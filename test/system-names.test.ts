import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { PROVIDERS } from "../src/systems/tunnel/providers/index.js";
import { SYSTEMS } from "../src/tools/domains.js";

// The write path, the exposure diff and the network file's engine treat all systems alike. Comments may give examples.

const FOLDERS = ["src/changes", "src/exposure", "src/network-file"];

/** These are ordinary words too, as in a host name. They count where they are compared with a system, or name a kind. */
const ORDINARY = ["host", "proxy"];
const AS_SYSTEM = new RegExp(
  `(system|\\.name)\\w*(:| [!=]==) "(${ORDINARY.join("|")})"|"(${ORDINARY.join("|")})\\.[a-z-]*"`,
  "i",
);
const PROGRAMS = ["frpc", "frps", "headscale", "openziti"];
const NAMES = [...SYSTEMS.map(({ name }) => name), ...Object.keys(PROVIDERS), ...PROGRAMS].filter(
  (name) => !ORDINARY.includes(name),
);

function namesSystem(line: string) {
  const code = line.replace(/^\s*(\/\*|\*).*|(^|\s)\/\/ .*/, "");
  const words = code
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .toLowerCase()
    .split(/[^a-z\d]+/);
  return AS_SYSTEM.test(code) || words.some((word) => NAMES.includes(word));
}

test.each(FOLDERS)("no code in %s names a system or a tunnel provider", (folder) => {
  const files = readdirSync(folder, { recursive: true }).filter((file) => file.endsWith(".ts"));
  expect(files.length).toBeGreaterThan(3);
  const linesOf = (file: string) => readFileSync(`${folder}/${file}`, "utf8").split("\n");
  expect(
    files.flatMap((file) =>
      linesOf(file)
        .filter(namesSystem)
        .map((line) => `${file}: ${line}`),
    ),
  ).toEqual([]);
});

test.each([
  'row.system === "host"',
  'kind === "proxy.route"',
  "isFrpRow(row)",
  "/^tunnel\\./.test(kind)",
  'fix: "Use Ziti." // Or a tailnet.',
])("the check sees the name in %s", (code) => {
  expect(namesSystem(code)).toBe(true);
});
