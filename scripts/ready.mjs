// Builds the command if the clone has no build, or one that is older than its source.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { npm } from "./dependencies.mjs";

const savedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const builtAt = savedAt("dist/tools.json");

if (readdirSync("src", { recursive: true }).some((file) => savedAt(join("src", file)) > builtAt)) {
  npm(["run", "--silent", "build"]);
}
