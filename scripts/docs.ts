// Writes the generated pages and schemas. With --check, it only compares them.

await import("./tool-reference.js");
await import("./command-reference.js");
await import("./schemas.js");
