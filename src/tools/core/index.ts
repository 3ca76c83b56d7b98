export * from "./audit.js";
export * from "./batch.js";
export * from "./doctor.js";
export * from "./exposure.js";
export * from "./search.js";
export * from "./server-info.js";
export * from "./undo.js";
export * from "./leases.js";
