import fsSync, { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import fs from "node:fs/promises";
import { createRequire, syncBuiltinESMExports } from "node:module";
import os, { tmpdir } from "node:os";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { parse as parseToml, stringify as toToml } from "smol-toml";
import { onTestFinished, vi } from "vitest";
import { parse as parseYaml, stringify } from "yaml";
import { freePort } from "../../support/network.js";

export const [GATEWAY, WEB, OTHER, DB] = [await freePort(), await freePort(), await freePort(), await freePort()];

/** The test runner's `import()` is far slower than Node's, and each write makes dozens. So the code is bundled first. */
function loadProduct() {
  const contents = `
    export { expireLeases } from "./changes/leases/expiry.js";
    export { writeDeferredRecords } from "./instance/deferred.js";
    export { Runtime } from "./server/runtime.js";
    export { SYSTEMS } from "./tools/domains.js";
    export * as core from "./tools/core/index.js";
    export * as frp from "./tools/frp/index.js";
    export * as proxy from "./tools/proxy/index.js";`;
  const outfile = join(mkdtempSync(join(tmpdir(), "netwright-model-")), "product.cjs");
  const stdin = { contents, resolveDir: join(import.meta.dirname, "../../../src") };
  const define = { "import.meta.dirname": JSON.stringify(join(import.meta.dirname, "../../../dist")) };
  buildSync({
    stdin,
    outfile,
    define,
    bundle: true,
    platform: "node",
    mainFields: ["module", "main"],
    logLevel: "error",
  });
  const product = createRequire(import.meta.url)(outfile);
  rmSync(join(outfile, ".."), { recursive: true });
  return product;
}

const { core, frp, proxy, expireLeases, writeDeferredRecords, Runtime, SYSTEMS } = loadProduct();
const TOOLS = new Map(Object.values({ ...core, ...frp, ...proxy }).map((tool) => [tool.name, tool]));

const FILE_CALLS =
  "access chmod lstat mkdir readdir readFile readlink realpath rename rm rmdir stat unlink utimes writeFile";

/** A file handle that works on the main thread. Power cuts are not part of the model, so it never waits for the disk. */
function handleOn(fd) {
  const calls = {
    stat: () => fsSync.fstatSync(fd),
    read: (buffer, offset = 0, length = buffer.length, at = null) => ({
      bytesRead: fsSync.readSync(fd, buffer, offset, length, at),
    }),
    write: (buffer, offset, length, at) => ({ bytesWritten: fsSync.writeSync(fd, buffer, offset, length, at) }),
    readFile: () => fsSync.readFileSync(fd),
    writeFile: (content) => fsSync.writeFileSync(fd, content),
    appendFile: (content) => fsSync.writeFileSync(fd, content),
    truncate: (length) => fsSync.ftruncateSync(fd, length),
    chmod: (mode) => fsSync.fchmodSync(fd, mode),
    close: () => fsSync.closeSync(fd),
    sync() {},
    datasync() {},
  };
  return {
    fd,
    ...Object.fromEntries(Object.entries(calls).map(([name, call]) => [name, async (...args) => call(...args)])),
  };
}

/**
 * A clock that can be set back while the uptime goes on, and a disk under `state/` that can be full. Files are read and
 * written on the main thread, since handing each call to Node's thread pool would take most of the time.
 */
export function controlMachine() {
  const machine = { elapsed: 0, isFull: false, log: [] };
  vi.useFakeTimers({ toFake: ["Date"] });
  const refuse = (path) => {
    if (machine.isFull && String(path).includes("/state/"))
      throw Object.assign(new Error("ENOSPC: no space left on device"), { code: "ENOSPC", syscall: "write" });
  };
  const { mkdirSync, existsSync, openSync } = fsSync;
  const open = async (path, flags = "r", mode) => (
    /^[wa]/.test(flags) && refuse(path),
    handleOn(openSync(path, flags, mode))
  );
  const replacements = [
    ...FILE_CALLS.split(" ").map((name) => [fs, name, async (...args) => fsSync[`${name}Sync`](...args)]),
    [fs, "open", open],
    [fsSync, "mkdirSync", (path, ...rest) => (existsSync(path) || refuse(path), mkdirSync(path, ...rest))],
    [os, "uptime", () => machine.elapsed / 1000],
    [process.stderr, "write", (line) => machine.log.push(line.trim())],
  ].map(([owner, name, replacement]) => {
    const original = owner[name];
    owner[name] = replacement;
    return () => (owner[name] = original);
  });
  syncBuiltinESMExports();
  onTestFinished(() => {
    for (const restore of replacements) restore();
    syncBuiltinESMExports();
    vi.useRealTimers();
    vi.unstubAllEnvs();
  });
  return machine;
}

/** frp and the gateway as files, behind the real tools. `objects` reads those files with none of netwright's code. */
export async function newNetwork(rules) {
  const dir = mkdtempSync(join(readdirSync("/dev").includes("shm") ? "/dev/shm" : tmpdir(), "netwright-model-"));
  const path = (...parts) => join(dir, ...parts);
  const guard = { allowTargets: [`localhost:${GATEWAY}`], rules };
  const gateway = { httpPort: GATEWAY, httpsPort: await freePort() };
  writeFileSync(path("netwright.yaml"), stringify({ frp: { config: "frpc.toml" }, gateway, guard }));
  // A file that uses "enabled" gets that key for a disabled proxy.
  const unused = { name: "unused", type: "tcp", localPort: WEB, remotePort: 5999, enabled: false };
  writeFileSync(path("frpc.toml"), toToml({ serverAddr: "frp.example.com", proxies: [unused] }));
  writeFileSync(path("services.yaml"), "services: []\n");
  fsSync.mkdirSync(path("proc"));
  vi.stubEnv("NETWRIGHT_PROCESS_LIST", path("proc"));
  const runtime = new Runtime(dir, {
    HOOK_SECRET: "a-hook-secret",
    NETWRIGHT_PROC: path("proc"),
  });
  const opened = await runtime.context(runtime.actor("cli"));
  const context = {
    ...opened,
    previews: undefined,
    byPerson: true,
    systems: SYSTEMS,
    registry: { ...opened.registry, handToKeeper: async () => [] },
    catalogue: { permitted: async (name) => TOOLS.get(name), hasDefaultTtl: () => false },
  };
  const parsed = new Map();
  const read = (name, parse) => {
    const text = readFileSync(path(name), "utf8");
    if (parsed.get(name)?.text !== text) parsed.set(name, { text, data: parse(text) });
    return parsed.get(name).data;
  };
  return {
    path,
    call: (tool, args) => TOOLS.get(tool).call({ ...args, confirm: true }, context),
    /** What the keeper does when it wakes. */
    upkeep: () =>
      writeDeferredRecords()
        .catch(() => undefined)
        .then(() => expireLeases(context)),
    objects() {
      const proxies = read("frpc.toml", parseToml).proxies.filter(({ name }) => name !== "unused");
      const port = (target) => Number(String(target).split(":").at(-1));
      return Object.fromEntries([
        ...proxies.map(({ name, localPort, enabled = true }) => [name, { port: localPort, enabled }]),
        ...(read("services.yaml", parseYaml).services ?? []).map(({ host, paths: [route] }) => [
          host,
          { port: port(route.target), signed: Boolean(route.signature) },
        ]),
      ]);
    },
    remove: () => rmSync(dir, { recursive: true, force: true }),
  };
}
