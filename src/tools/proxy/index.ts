export * from "./gateway.js";
export * from "./request-logs.js";
export * from "./services.js";
export * from "./shares.js";
