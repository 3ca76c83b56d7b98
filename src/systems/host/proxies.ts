import { joinHostPort } from "../../formats/address.js";
import { HttpClient } from "../../http/client.js";
import type { Instance } from "../../instance/instance.js";
import { perInstance } from "../../instance/per-instance.js";
import type { Listener } from "./proxy-rules.js";
import { type CaddySettings, hostSettings, type NginxSettings } from "./settings.js";

export interface ProxyReading {
  listeners: Listener[];
  /** The files that it was read from, which the program may not have loaded. */
  files?: string[];
}

export interface NamedProxy {
  name: Listener["proxy"];
  read(): Promise<ProxyReading>;
}

/** The map asks for ports and for routes at the same moment, which takes one reading. Nothing is kept after it. */
function shared(name: NamedProxy["name"], read: NamedProxy["read"]): NamedProxy {
  let pending: Promise<ProxyReading> | undefined;
  return { name, read: () => (pending ??= read().finally(() => (pending = undefined))) };
}

function nginxProxy(instance: Instance, settings: NginxSettings): NamedProxy {
  return shared("nginx", async () => {
    const [{ dumpNginx }, { parseDump }, { nginxListeners }] = await Promise.all([
      import("./nginx/dump.js"),
      import("./nginx/syntax.js"),
      import("./nginx/listeners.js"),
    ]);
    const { directives, files } = parseDump(await dumpNginx(instance, settings));
    return { listeners: nginxListeners(directives), files };
  });
}

function caddyProxy(instance: Instance, { admin }: CaddySettings): NamedProxy {
  const place =
    typeof admin === "string"
      ? { baseUrl: "http://127.0.0.1", socketPath: instance.path(admin) }
      : { baseUrl: `http://${joinHostPort(admin.host, admin.port)}` };
  const client = new HttpClient({ name: "Caddy's admin API", ...place, timeoutMs: 5000 });
  return shared("Caddy", async () => {
    const [{ caddyConfig }, { caddyListeners }] = await Promise.all([
      import("./caddy/config.js"),
      import("./caddy/listeners.js"),
    ]);
    return { listeners: caddyListeners(await client.json(caddyConfig, { path: "/config/" })) };
  });
}

/** The proxies that `host:` names. */
export const namedProxies = perInstance((instance): NamedProxy[] => {
  const { nginx, caddy } = hostSettings(instance);
  return [...(nginx ? [nginxProxy(instance, nginx)] : []), ...(caddy ? [caddyProxy(instance, caddy)] : [])];
});
