export * from "./cloudflare.js";
export * from "./routes.js";
export * from "./tunnels.js";
