export * from "./reads.js";
export * from "./writes.js";
