import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { expect, test } from "vitest";
import { SYSTEMS } from "../src/tools/domains.js";

const LAYERS =
  "cli transports server tools share network-file resources console doctor keeper exposure gateway systems changes routes notify host telemetry http secrets instance formats".split(
    " ",
  );
const SYSTEM_NAMES = SYSTEMS.map(({ name }) => name);

const files = readdirSync("src", { recursive: true })
  .filter((file) => file.endsWith(".ts"))
  .map((file) => file.replaceAll("\\", "/"));
const imports = files.flatMap((from) =>
  [...readFileSync(`src/${from}`, "utf8").matchAll(/(?:from |import\(?) ?"([^"]+)"/g)].map(([, specifier]) => ({
    from,
    to: specifier.startsWith(".") ? posix.join(posix.dirname(from), specifier) : `package:${specifier}`,
  })),
);

// The files directly in src/ are below every layer.
const depth = (file) => (file.includes("/") ? LAYERS.indexOf(file.split("/")[0]) : LAYERS.length);
const systemOf = (file) => SYSTEM_NAMES.find((name) => file.startsWith(`systems/${name}/`));

test("imports point down the layers", () => {
  expect(files.filter((file) => depth(file) === -1)).toEqual([]);
  expect(imports.length).toBeGreaterThan(files.length);
  expect(imports.filter(({ from, to }) => !to.startsWith("package:") && depth(to) < depth(from))).toEqual([]);
});

test("no system imports another", () => {
  expect(
    imports.filter(({ from, to }) => from.startsWith("systems/") && systemOf(to) && systemOf(to) !== systemOf(from)),
  ).toEqual([]);
});

test("a process ends only through exitProcess, which revokes its Vault token", () => {
  const exiting = files.filter((file) => readFileSync(`src/${file}`, "utf8").includes("process.exit("));
  expect(exiting).toEqual(["instance/exit.ts"]);
});

test("nothing below the server knows of MCP", () => {
  expect(
    imports.filter(({ from, to }) => to.includes("@modelcontextprotocol") && depth(from) > LAYERS.indexOf("server")),
  ).toEqual([]);
});

/** A path that leads from a file back to itself, if the graph has one. */
function findCircle(edges: { from: string; to: string }[]) {
  const targets = new Map<string, string[]>();
  for (const { from, to } of edges) targets.set(from, [...(targets.get(from) ?? []), to]);
  const cleared = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) return [...path.slice(path.indexOf(file)), file];
    if (cleared.has(file)) return undefined;
    for (const next of targets.get(file) ?? []) {
      const circle = visit(next, [...path, file]);
      if (circle) return circle;
    }
    cleared.add(file);
    return undefined;
  };
  return [...targets.keys()].map((file) => visit(file, [])).find(Boolean);
}

test("no files import each other in a circle, even for a type or on first use", () => {
  const edges = imports.map(({ from, to }) => ({ from, to: to.replace(/\.js$/, ".ts") }));
  expect(findCircle(edges)).toBeUndefined();
  const { from, to } = edges.find((edge) => files.includes(edge.to));
  expect(findCircle([...edges, { from: to, to: from }])).toEqual(expect.arrayContaining([from, to]));
});
