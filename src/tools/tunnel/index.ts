export * from "./routes.js";
export * from "./tunnels.js";
