import type { Plugin } from "esbuild";

// Both would be parsed at every start, and together they are two fifths of what `netwright mcp` loads.

/** The SDK's default validator is Ajv, which it needs only for `elicitInput` and `fromJsonSchema`; we use neither. */
const NO_AJV = `export class AjvJsonSchemaValidator {
  getValidator() { throw new Error("Ajv is left out of the bundle; see scripts/trim-bundle.ts."); }
}
export { AjvJsonSchemaValidator as n };`;

export const trimBundle: Plugin = {
  name: "trim-bundle",
  setup(build) {
    build.onLoad({ filter: /zod[\\/]v4[\\/]locales[\\/]index\.js$/ }, () => ({
      contents: 'export { default as en } from "./en.js";',
    }));
    build.onLoad({ filter: /server[\\/]dist[\\/]ajvProvider-[\w-]+\.mjs$/ }, () => ({ contents: NO_AJV }));
  },
};
