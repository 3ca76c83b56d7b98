import { join } from "node:path";
import { configFiles, fileDiscovery } from "../../../../host/discovery/config-files.js";
import { type Discovery, flagValue, type Machine, type Start } from "../../../../host/discovery/machine.js";

export const programs = ["i2pd"];

const I2PD_FILES = ["~/.i2pd", "/etc/i2pd", "/var/lib/i2pd", "/usr/local/etc/i2pd", "/opt/homebrew/etc/i2pd"].map(
  (folder) => `${folder}/tunnels.conf`,
);

export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const usual = await machine.existing(I2PD_FILES);
  const named = starts
    .filter(({ program }) => program === "i2pd")
    .flatMap((start) => {
      const folder = flagValue(start.args, "datadir");
      const file = flagValue(start.args, "tunconf") ?? (folder && join(folder, "tunnels.conf"));
      if (file) return [{ start, file }];
      return usual.slice(0, 1).map((own) => ({ start: { ...start, locate: () => own }, file: own }));
    });
  return (await configFiles(named, usual)).map((file) => {
    const pidFile = file.starts.map(({ args }) => flagValue(args, "pidfile")).find((path) => path?.startsWith("/"));
    return fileDiscovery("i2pd", file, ["tunnels", "i2pd"], { provider: "i2pd", config: file.path, pidFile });
  });
}
