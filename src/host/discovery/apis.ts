import { existsSync } from "node:fs";
import { join } from "node:path";
import { valueAt } from "../../formats/data.js";
import { parseYaml } from "../../formats/yaml/parse.js";
import { type Discovery, flagValue, type Machine, originOf, type Start, textOf } from "./machine.js";

// The systems that netwright reaches through an API. Each needs an address, and a credential that only the owner has.

/** Reads YAML, and so JSON too. Undefined for a file that is missing or broken. */
async function dataIn(path: string | undefined): Promise<unknown> {
  try {
    return parseYaml((await textOf(path ?? "")) ?? "", "").data;
  } catch {
    return undefined;
  }
}

const sourcesOf = (starts: readonly Start[]): string[] => starts.map(({ source }) => source);

export async function findTailnet(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const servers = starts.filter(({ program, args }) => program === "headscale" && args.includes("serve"));
  const named = servers.flatMap((start) => {
    const file = flagValue(start.args, "c", "config") ?? start.env.HEADSCALE_CONFIG;
    return (file && start.locate(file)) || [];
  });
  const [file] = [...named, ...(await machine.existing(["/etc/headscale/config.yaml", "~/.headscale/config.yaml"]))];
  const apiUrl = originOf(valueAt(await dataIn(file), ["server_url"]));
  if (apiUrl) {
    const { reference, ready } = await machine.secret("headscale-key", ["HEADSCALE_API_KEY", "HEADSCALE_CLI_API_KEY"]);
    const section = { path: ["tailscale"], settings: { flavor: "headscale", apiUrl, apiKey: reference } };
    const obstacle = ready ? undefined : machine.needsSecret('a key from "headscale apikeys create"', "headscale-key");
    return [{ program: "headscale", where: apiUrl, sources: sourcesOf(servers), exposes: true, section, obstacle }];
  }
  const key = await machine.secret("tailscale-key", ["TAILSCALE_API_KEY", "TS_API_KEY"]);
  const id = await machine.secret("tailscale-oauth-id", ["TAILSCALE_OAUTH_CLIENT_ID", "TS_API_CLIENT_ID"]);
  const secret = await machine.secret("tailscale-oauth-secret", [
    "TAILSCALE_OAUTH_CLIENT_SECRET",
    "TS_API_CLIENT_SECRET",
  ]);
  const oauth = id.ready && secret.ready;
  const ready = oauth || key.ready;
  if (!ready && !starts.some(({ program }) => program === "tailscaled")) return [];
  const { env } = machine.instance;
  const credential = oauth
    ? { oauthClientId: id.reference, oauthClientSecret: secret.reference }
    : { apiKey: key.reference };
  const settings = {
    ...credential,
    tailnet: env.TAILSCALE_TAILNET || undefined,
    apiUrl: originOf(env.TAILSCALE_API_URL),
  };
  const obstacle = ready ? undefined : machine.needsSecret("an API key", "tailscale-key");
  const section = { path: ["tailscale"], settings };
  return [{ program: "tailscale", where: "the tailnet's API", sources: [], exposes: false, section, obstacle }];
}

/** The last login of the ziti command, which knows the controller, the user and the CA. */
async function zitiLogin(machine: Machine): Promise<unknown> {
  const { ZITI_CONFIG_DIR: folder } = machine.instance.env;
  const [usual] = await machine.existing(["~/.config/ziti/ziti-cli.json", "~/.ziti/ziti-cli.json"]);
  const config = await dataIn(folder ? join(folder, "ziti-cli.json") : usual);
  const name = valueAt(config, ["default"]);
  return valueAt(config, ["edgeIdentities", typeof name === "string" && name ? name : "default"]);
}

export async function findZiti(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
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

export async function findVault(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const { env } = machine.instance;
  const servers = starts.filter(({ program, args }) => ["vault", "bao"].includes(program) && args[0] === "server");
  const named = servers.flatMap((start) => {
    const file = flagValue(start.args, "config");
    return (file && start.locate(file)) || [];
  });
  const [file = ""] = [...named, ...(await machine.existing(["/etc/vault.d/vault.hcl", "/etc/openbao/openbao.hcl"]))];
  const prefix = ["NAS_VAULT_", "VAULT_", "BAO_"].find((each) => originOf(env[`${each}ADDR`]));
  const ofServer = /^\s*"?api_addr"?\s*[=:]\s*"([^"]+)"/m.exec((await textOf(file)) ?? "")?.[1];
  const address = originOf(prefix ? env[`${prefix}ADDR`] : ofServer);
  if (!address) return [];
  // A credential in the environment belongs to the address that is there with it.
  const secret = (name: string, variable: string): ReturnType<Machine["secret"]> =>
    machine.secret(name, prefix ? [prefix + variable] : []);
  const [role, id, token] = [
    await secret("role-id", "ROLE_ID"),
    await secret("secret-id", "SECRET_ID"),
    await secret("vault-token", "TOKEN"),
  ];
  const hasLogin = prefix !== undefined && (await machine.existing(["~/.vault-token"])).length > 0;
  const credential =
    role.ready && id.ready
      ? { roleId: role.reference, secretId: id.reference }
      : { token: !token.ready && hasLogin ? "file:~/.vault-token" : token.reference };
  const beside = (name: string): string | undefined => (prefix && env[prefix + name]) || undefined;
  const settings = { address, namespace: beside("NAMESPACE"), ca: beside("CACERT"), ...credential };
  const ready = (role.ready && id.ready) || token.ready || hasLogin;
  return [
    {
      program: "vault",
      where: address,
      sources: prefix ? [`${prefix}ADDR`] : sourcesOf(servers),
      exposes: false,
      section: { path: ["vault"], settings },
      obstacle: ready ? undefined : machine.needsSecret("a token", "vault-token"),
    },
  ];
}
