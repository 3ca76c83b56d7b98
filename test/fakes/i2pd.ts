import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";

/** A process named i2pd that runs the tunnels of `dir`/tunnels.conf. `password` is that of its web console. */
export async function startI2pd(dir: string, password?: string) {
  const [config, pidFile] = [join(dir, "tunnels.conf"), join(dir, "i2pd.pid")];
  const args = [join(import.meta.dirname, "i2pd-router.mjs"), config, password ? `i2pd:${password}` : ""];
  const child = spawn(process.execPath, args, { stdio: ["pipe", "pipe", "inherit"] });
  const ended = once(child, "exit");
  const console = `http://127.0.0.1:${await once(child.stdout, "data")}`;
  writeFileSync(pidFile, `${child.pid}\n`);
  return {
    settings: { provider: "i2pd", config, pidFile, console, consolePassword: password },
    /** The keys that each running tunnel was started with, by its name. */
    running: async () =>
      Object.fromEntries((await (await fetch(`${console}/running`)).json()).map(({ name, keys }) => [name, keys])),
    reloads: async () => (await fetch(`${console}/reloads`)).json(),
    close: () => (child.stdin.end(), ended),
  };
}
