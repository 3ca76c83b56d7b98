// Takes out of the bundle's start what its libraries would do there in vain. Each edit here is made on a pinned version.

import { readFile } from "node:fs/promises";
import type { Plugin } from "esbuild";

/** The SDK's default validator is Ajv, which it needs only for `elicitInput` and `fromJsonSchema`; we use neither. */
const NO_AJV = `export class AjvJsonSchemaValidator {
  getValidator() { throw new Error("Ajv is left out of the bundle; see scripts/trim-bundle.ts."); }
}
export { AjvJsonSchemaValidator as n };`;

/** Stands for an object, which is made when something first looks at it. */
const ON_FIRST_USE = `function onFirstUse(make) {
  let made;
  const real = () => (made ??= make());
  return new Proxy({}, {
    get: (_, key) => real()[key],
    has: (_, key) => key in real(),
    getPrototypeOf: () => Object.getPrototypeOf(real()),
  });
}`;

/** `const NameSchema = z.…;`, on one line, or up to the closing bracket at the same depth. */
const SCHEMA_DEFINITION =
  /^(\t?)const (\w+Schema(?:\$\d+)?) = (?=z\.|\w+Schema(?:\$\d+)?\.)((?:.*[^;\n]\n(?:\1\t.*\n|\1[\]})].*[^;\n]\n)*\1[\]})])?.*);$/gm;

/** The MCP SDK builds over 300 zod schemas before its first answer, and a session needs few of them. */
function withLazySchemas(source: string): string {
  const lazy = source.replace(SCHEMA_DEFINITION, (whole, indent: string, name: string, schema: string) =>
    // zod looks up a schema's metadata by its identity, which a stand-in does not have.
    /\.(meta|describe)\(/.test(schema)
      ? whole
      : `${indent}const ${name} = /* @__PURE__ */ onFirstUse(() => ${schema});`,
  );
  return `${lazy}\n${ON_FIRST_USE}`;
}

/** Commander needs this module only for subcommands that are programs of their own. */
const withLazySpawn = (source: string): string =>
  source
    .replace("const childProcess = require('node:child_process');", "")
    .replaceAll("childProcess.", "require('node:child_process').");

export const trimBundle: Plugin = {
  name: "trim-bundle",
  setup(build) {
    const edit = (filter: RegExp, change: (source: string) => string): void =>
      build.onLoad({ filter }, async ({ path }) => ({ contents: change(await readFile(path, "utf8")) }));
    edit(/zod[\\/]v4[\\/]locales[\\/]index\.js$/, () => 'export { default as en } from "./en.js";');
    edit(/server[\\/]dist[\\/]ajvProvider-[\w-]+\.mjs$/, () => NO_AJV);
    edit(/modelcontextprotocol[\\/](core|server)[\\/]dist[\\/](schemas|auth|src)-[\w-]+\.mjs$/, withLazySchemas);
    edit(/commander[\\/]lib[\\/]command\.js$/, withLazySpawn);
  },
};
