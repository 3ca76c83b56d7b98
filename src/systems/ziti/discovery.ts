import { existsSync } from "node:fs";
import { join } from "node:path";
import { valueAt } from "../../formats/data.js";
import { type Discovery, dataIn, type Machine, originOf, sourcesOf, type Start } from "../../host/discovery/machine.js";

export const programs = ["ziti", "ziti-controller", "ziti-router", "ziti-edge-tunnel"];

/** The last login of the ziti command, which knows the controller, the user and the CA. */
async function zitiLogin(machine: Machine): Promise<unknown> {
  const { ZITI_CONFIG_DIR: folder } = machine.instance.env;
  const [usual] = await machine.existing(["~/.config/ziti/ziti-cli.json", "~/.ziti/ziti-cli.json"]);
  const config = await dataIn(folder ? join(folder, "ziti-cli.json") : usual);
  const name = valueAt(config, ["default"]);
  return valueAt(config, ["edgeIdentities", typeof name === "string" && name ? name : "default"]);
}

export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const { env } = machine.instance;
  const serving = starts.filter(
    ({ program, args }) =>
      program.startsWith("ziti") && args.some((arg) => /^(run|run-host|host|tproxy|quickstart)$/.test(arg)),
  );
  const controller = serving.find(({ program, args }) => program === "ziti-controller" || args.includes("controller"));
  const given = controller?.args.find((arg) => /\.ya?ml$/.test(arg));
  const [usual] = await machine.existing(["/var/lib/ziti-controller/config.yml"]);
  const file = await dataIn((given && controller?.locate(given)) || usual);
  const advertised = valueAt(file, ["edge", "api", "address"]);
  const host = env.ZITI_CTRL_EDGE_ADVERTISED_ADDRESS || env.ZITI_CTRL_ADVERTISED_ADDRESS;
  const port = env.ZITI_CTRL_EDGE_ADVERTISED_PORT || env.ZITI_CTRL_ADVERTISED_PORT || "1280";
  const login = await zitiLogin(machine);
  const ofLogin = originOf(valueAt(login, ["url"]));
  const address =
    ofLogin ??
    originOf(host && `https://${host}:${port}`) ??
    originOf(typeof advertised === "string" && `https://${advertised}`);
  const found = { program: "ziti", sources: sourcesOf(serving), exposes: serving.length > 0 };
  if (!address) {
    const obstacle =
      'Its controller is not known. Log in with "ziti edge login", or add it by hand as docs/ziti.md shows.';
    return serving.length > 0
      ? [{ ...found, where: "this machine", section: { path: ["ziti"], settings: {} }, obstacle }]
      : [];
  }
  const { reference, ready } = await machine.secret("ziti-password", ["ZITI_PWD", "ZITI_PASSWORD"]);
  const username = (ofLogin && valueAt(login, ["username"])) || env.ZITI_USER || "admin";
  const ca = ofLogin ? valueAt(login, ["caCert"]) : valueAt(file, ["identity", "ca"]);
  const known = typeof ca === "string" && ca.startsWith("/") && existsSync(ca);
  const settings = { controllers: [address], username, password: reference, ca: known ? ca : undefined };
  const obstacle = ready ? undefined : machine.needsSecret("the administrator's password", "ziti-password");
  return [{ ...found, where: address, section: { path: ["ziti"], settings }, obstacle }];
}
