import { existsSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import { fakeApi, listen } from "../support/network.js";

/** A Tela hub, with an agent that registers the machines of `file` each time that `restart` is run. */
export async function startTelaHub(file: string, token: string) {
  const log = `${file}.restarts`;
  let registered = 0;

  function register() {
    registered = fake.restarts();
    const { machines = [] } = parse(readFileSync(file, "utf8"));
    const runs = machines.every(({ ports, services }) => ports?.length || services?.length);
    fake.machines = machines.map(({ name, ports = [], services = [] }) => ({
      id: name,
      agentConnected: runs,
      sessionCount: 0,
      services: services.length > 0 ? services : ports.map((port) => ({ port })),
    }));
  }

  const { url, port, close } = await listen(
    fakeApi(({ path, headers }) => {
      if (fake.restarts() > registered) register();
      if (path !== "/api/status") return { status: 404 };
      // The hub knows a token that may only register, and lists no machine for it.
      if (headers.authorization === `Bearer register-${token}`) return { json: { machines: [] } };
      if (headers.authorization !== `Bearer ${token}`)
        return { status: 401, json: { error: "auth_required", machines: [] } };
      return { json: { hubName: "barn", hub: { version: "v0.17.0" }, machines: fake.machines } };
    }),
  );
  const fake = {
    machines: [],
    register,
    restarts: () => (existsSync(log) ? readFileSync(log).length : 0),
    url,
    port,
    settings: { provider: "tela", config: file, restart: ["sh", "-c", 'echo >> "$0"', log] },
    close,
  };
  return fake;
}
