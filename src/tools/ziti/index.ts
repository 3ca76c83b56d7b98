export * from "./cas.js";
export * from "./enrollments.js";
export * from "./extra.js";
export * from "./identities.js";
export * from "./network.js";
export * from "./policies.js";
export * from "./routers.js";
export * from "./services.js";
