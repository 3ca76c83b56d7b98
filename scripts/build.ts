import { chmod, rm, writeFile } from "node:fs/promises";
import { build } from "esbuild";
import { buildListing } from "../src/tools/listing.js";
import { trimBundle } from "./trim-bundle.js";

await rm("dist", { recursive: true, force: true });
await build({
  entryPoints: { netwright: "src/cli/main.ts" },
  outdir: "dist",
  bundle: true,
  // Each dynamic import becomes a chunk, so a process loads only the command and the systems that it uses.
  splitting: true,
  minify: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  plugins: [trimBundle],
  // jsonc-parser's `main` is a UMD build that cannot be bundled.
  mainFields: ["module", "main"],
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
});
await build({
  entryPoints: ["index.html", "main.ts", "main.css", "icon.svg"].map((file) => `src/console/page/${file}`),
  outdir: "dist/console",
  loader: { ".html": "copy", ".svg": "copy" },
  bundle: true,
  minify: true,
  format: "esm",
  target: ["chrome114", "firefox115", "safari16.4"],
});
await writeFile("dist/tools.json", JSON.stringify(await buildListing()));
await chmod("dist/netwright.js", 0o755);
