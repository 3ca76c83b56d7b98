import { readFileSync } from "node:fs";
import { parse } from "yaml";
import { fakeApi, listen } from "../support/network.js";

/** A Tela hub, with an agent that registers the machines of `file` each time that `restart` is run. */
export async function startTelaHub(file: string, token: string) {
  function register() {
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
      if (path === "/restart-agent") return (register(), {});
      if (path !== "/api/status") return { status: 404 };
      if (headers.authorization !== `Bearer ${token}`)
        return { status: 401, json: { error: "auth_required", machines: [] } };
      return { json: { hubName: "barn", hub: { version: "v0.17.0" }, machines: fake.machines } };
    }),
  );
  const restart = [process.execPath, "-e", "fetch(process.argv[1])", `${url}/restart-agent`];
  const fake = { machines: [], register, url, port, settings: { provider: "tela", config: file, restart }, close };
  return fake;
}
