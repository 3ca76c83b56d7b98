import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { mergePatch, valueAt } from "../../../formats/data.js";
import { writeText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { generateSecret, storeSecret } from "../../../secrets/store.js";
import { loadConfig } from "../config/config.js";
import { addressFaults } from "../config/faults.js";
import { legacyRefusal } from "../config/file-editor.js";
import { FORMATS, syntaxOf } from "../config/file.js";
import { withFields } from "../config/template/values.js";
import { webServerKind } from "../config/web-server-kind.js";
import type { Fields } from "../entries/keys.js";
import type { Role } from "../role.js";

export interface NewFile {
  serverAddr?: string;
  serverPort?: number;
  /** A reference, or the token itself. */
  token?: string;
  adminPort?: number;
  httpPort?: number;
  httpsPort?: number;
  subdomainHost?: string;
}

const WEB_PORTS: Record<Role, number> = { client: 7400, server: 7500 };

function webServer(role: Role, port: number | undefined): Fields {
  return { addr: "127.0.0.1", port: port ?? WEB_PORTS[role], user: "netwright", password: generateSecret() };
}

/** frps can serve HTTP on its own port, which needs no privilege and no further opening in a firewall. */
function virtualHosts({ httpPort, httpsPort, subdomainHost }: NewFile, serverPort: number): Fields {
  return { vhostHTTPPort: httpPort ?? serverPort, vhostHTTPSPort: httpsPort, subDomainHost: subdomainHost };
}

/** Writes a first file. Returns the reference of the token, if one was generated for a server. */
export async function createConfig(
  instance: Instance,
  path: string,
  role: Role,
  given: NewFile,
): Promise<string | undefined> {
  const { serverAddr, serverPort = 7000, adminPort } = given;
  if (role === "client" && !serverAddr) {
    throw new Failure(
      "invalid_input",
      `${path} does not exist yet, and a new one needs the address of frps.`,
      "Give --server-addr HOST, or --config FILE to adopt a file.",
    );
  }
  const address = role === "client" ? addressFaults({ serverAddr }, { serverAddr: "--server-port" })[0] : undefined;
  if (address) throw new Failure("invalid_input", address.message.replace('"serverAddr"', "--server-addr"));
  if (role === "client" && (given.httpPort ?? given.httpsPort ?? given.subdomainHost))
    throw new Failure(
      "invalid_input",
      "--http-port, --https-port and --subdomain-host are for frps.",
      "Give them with --server.",
    );
  const generated = role === "server" && !given.token ? generateSecret() : undefined;
  const token = given.token ? await resolveSecret(instance, given.token) : generated;
  const fields = {
    // By default frpc exits if frps is down when it starts, as it may be at boot.
    ...(role === "client"
      ? { serverAddr, serverPort, loginFailExit: false }
      : { bindPort: serverPort, ...virtualHosts(given, serverPort) }),
    auth: token ? { token } : undefined,
    webServer: webServer(role, adminPort),
  };
  const syntax = /\.(ya?ml|json)$/i.test(path) ? syntaxOf("", path) : "toml";
  await writeText(path, FORMATS[syntax].set("", path, [], fields));
  return generated && storeSecret(instance, "frp-token", generated);
}

/** Turns the web server on and gives it a password, leaving alone whatever of it is set already. */
export async function planWebServer({ instance }: Context, draft: Draft, port: number | undefined): Promise<Plan> {
  const { main, settings } = await loadConfig(instance);
  const existing = (await draft.read(webServerKind, {})) ?? { fields: {}, slots: [] };
  const missing = Object.entries(webServer(settings.role, port)).filter(
    ([key]) => !valueAt(main.top.fields, ["webServer", key]),
  );
  const summary = `Turn on ${settings.role === "client" ? "frpc's admin API" : "frps's dashboard"}, with a password`;
  if (!missing.some(([key]) => key === "port" || key === "password")) return { summary };
  if (main.syntax === "ini") throw legacyRefusal(main);
  await draft.set(
    webServerKind,
    {},
    withFields(existing, mergePatch(existing.fields, { webServer: Object.fromEntries(missing) })),
  );
  return { summary };
}
