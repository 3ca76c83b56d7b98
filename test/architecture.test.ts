import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { expect, test } from "vitest";

const LAYERS =
  "cli transports server tools resources console exposure gateway systems changes telemetry http secrets instance formats".split(
    " ",
  );
const SYSTEMS = ["proxy", "frp", "tunnel", "tailscale", "ziti"];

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
const systemOf = (file) => SYSTEMS.find((name) => file.startsWith(`systems/${name}/`));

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

test("nothing below the server knows of MCP", () => {
  expect(
    imports.filter(({ from, to }) => to.includes("@modelcontextprotocol") && depth(from) > LAYERS.indexOf("server")),
  ).toEqual([]);
});
