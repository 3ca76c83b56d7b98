import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../../support/network.js";
import { debianPackage, type Package } from "./packages.js";
import { startServer } from "./process.js";

export const caddyPackage = () => debianPackage("caddy", "2.6.2");

/** Caddy in a home of its own, with its admin API on loopback. Its servers must turn `automatic_https` off. */
export async function startCaddy(caddy: Package, config: object = {}, adminPort?: number) {
  const port = adminPort ?? (await freePort());
  const dir = mkdtempSync(join(tmpdir(), "netwright-caddy-"));
  const admin = `127.0.0.1:${port}`;
  writeFileSync(join(dir, "caddy.json"), JSON.stringify({ admin: { listen: admin }, ...config }));
  const env = { ...caddy.env, HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
  const args = ["run", "--config", "caddy.json"];
  const server = await startServer(caddy.bin("caddy"), args, { cwd: dir, env, ready: /serving initial configuration/ });
  return {
    ...server,
    admin,
    port,
    dir,
    /** The configuration that it runs now. */
    config: () => JSON.parse(readFileSync(join(dir, "caddy", "autosave.json"), "utf8")),
    async stop() {
      await server.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
