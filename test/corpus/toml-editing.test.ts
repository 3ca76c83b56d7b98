import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { tomlFormat as toml } from "../../src/formats/toml/index.js";

const folder = process.env.NETWRIGHT_REFERENCE_DIR;
if (!folder) throw new Error("Set NETWRIGHT_REFERENCE_DIR to the folder that holds corpus/frp.");

it.each(["frpc.toml", "frpc_full_example.toml"])("takes out and puts back each proxy of %s byte for byte", (file) => {
  const text = readFileSync(join(folder, "corpus/frp", file), "utf8");
  const { proxies } = toml.parse(text, file).data;
  expect(proxies.length).toBeGreaterThan(0);
  proxies.forEach((proxy, index) => {
    const path = ["proxies", index];
    const source = toml.sourceOf(text, file, path);
    expect(toml.insert(toml.remove(text, file, path), file, ["proxies"], index, proxy, source)).toBe(text);
    expect(toml.remove(toml.insert(text, file, ["proxies"], index, proxy), file, path)).toBe(text);
  });
});
