import { readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { run } from "./cache.js";
import { debianPackage, type Package } from "./packages.js";
import { expectedServer } from "./servers.js";

const PIXELS_A_MODULE = 6;

export const findZbar = () => expectedServer("zbarimg", () => debianPackage("zbar-tools", "0.23.92"));

/** What a camera reads from a QR code that is printed in block characters, white on black. `file` is for the picture. */
export async function scanTerminal(zbar: Package, output: string, file: string) {
  const lines = output.split("\n").filter((line) => /^[█▀▄ ]{20,}$/.test(line));
  const modules = lines.flatMap((line) =>
    ["█▀", "█▄"].map((lit) => line.split("").map((block) => (lit.includes(block) ? 255 : 0))),
  );
  const enlarged = <T>(items: T[]) => items.flatMap((item) => Array<T>(PIXELS_A_MODULE).fill(item));
  const rows = enlarged(modules.map(enlarged));
  writeFileSync(
    file,
    Buffer.concat([Buffer.from(`P5 ${rows[0].length} ${rows.length} 255\n`), Buffer.from(rows.flat())]),
  );
  // An unpacked ImageMagick does not find its own readers.
  const reader = readdirSync(zbar.root, { recursive: true }).find((path) => path.endsWith("/coders/pnm.la"));
  const env = { ...zbar.env, ...(reader && { MAGICK_CODER_MODULE_PATH: dirname(join(zbar.root, reader)) }) };
  return (await run(zbar.bin("zbarimg"), ["--quiet", "--raw", "--nodbus", file], { env })).trim();
}
