import { readFile, writeFile } from "node:fs/promises";
import { z } from "zod";
import { systemName } from "../src/changes/guard/rules.js";
import { isRecord } from "../src/formats/data.js";
import { Instance } from "../src/instance/instance.js";
import { fileSchema, loadSources } from "../src/network-file/sections.js";
import { checkSettings } from "../src/systems/settings-check.js";
import { PROVIDERS } from "../src/systems/tunnel/providers/index.js";
import { SYSTEMS } from "../src/tools/domains.js";

// Writes the JSON Schemas in schemas/ from the zod schemas that check the files. With --check, it only compares.

const sections: Record<string, z.ZodType> = {};

/** Has every section, and notes the schema with which each one is read. */
class Recorder extends Instance {
  override setting(...path: string[]): unknown {
    return path.length === 1 ? {} : undefined;
  }

  override section<T>(name: string, schema: z.ZodType<T>): T {
    sections[name] ??= schema.nullish();
    throw new Error("Only the schema is wanted.");
  }
}

await checkSettings(SYSTEMS, new Recorder(import.meta.dirname, {}, { data: {}, lineOf: () => 1 }));
const providers = await Promise.all(Object.values(PROVIDERS).map(async (load) => (await load()).provider.settings));
const settings = z.strictObject({
  version: z.literal(1).optional(),
  name: z.union([z.string(), z.number()]).optional(),
  ...sections,
  tunnels: z.record(z.string(), z.union(providers)).nullish(),
});

/** In a network file, `${VAR}` may stand for a value of any type. */
function withVariables(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(withVariables);
  if (!isRecord(schema)) return schema;
  const isNarrow = ["integer", "number", "boolean"].includes(String(schema.type)) || Array.isArray(schema.enum);
  if ((isNarrow && schema.const === undefined) || typeof schema.pattern === "string")
    return { anyOf: [schema, { $ref: "#/$defs/variable" }] };
  return Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, withVariables(value)]));
}

const jsonSchema = (schema: z.ZodType): object =>
  z.toJSONSchema(schema, {
    io: "input",
    unrepresentable: "any",
    override({ zodSchema, jsonSchema: written }) {
      if (zodSchema === systemName) written.enum = SYSTEMS.map(({ name }) => name);
    },
  });
const networkFile = fileSchema(await loadSources(SYSTEMS));
const files = {
  "schemas/netwright.schema.json": { title: "netwright.yaml", ...jsonSchema(settings) },
  "schemas/network.schema.json": Object.assign({ title: "A network file" }, withVariables(jsonSchema(networkFile)), {
    $defs: { variable: { type: "string", pattern: "\\$\\{\\w+" } },
  }),
};

for (const [path, schema] of Object.entries(files)) {
  // The formatter lays the files out, so they are compared as data.
  const stored = await readFile(path, "utf8").then(
    (text) => JSON.stringify(JSON.parse(text)),
    () => undefined,
  );
  if (stored === JSON.stringify(schema)) continue;
  if (process.argv.includes("--check")) {
    process.stderr.write(`${path} is out of date; run "npm run docs".\n`);
    process.exitCode = 1;
  } else await writeFile(path, `${JSON.stringify(schema, null, 2)}\n`);
}
