import { rm, writeFile } from "node:fs/promises";
import { build } from "esbuild";
import { buildListing } from "../src/tools/listing.js";
import { bundleCommand, warmCodeCache } from "./bundle.js";

await rm("dist", { recursive: true, force: true });
await bundleCommand();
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
await warmCodeCache();
