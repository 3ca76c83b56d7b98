import fc from "fast-check";
import { parse as parseToml } from "smol-toml";
import { parse as parseYaml } from "yaml";
import type { TestInstance } from "../support/instance.js";

/** Few names and prefixes, so that routes compete for requests. */
const DOMAINS = ["a.test", "x.w.test", "*.w.test"];
const PREFIXES = ["/", "/adm", "/admin", "/admin/deep"];
const PLACES = DOMAINS.flatMap((host) => PREFIXES.map((path) => ({ host, path })));

export const HOSTS = ["a.test", "x.w.test", "y.w.test"];
export const PATHS = ["/", "/adm/x", "/admin", "/adminx", "/admin/admin", "/admin/deep"];

const PASSWORD = { httpUser: "admin", httpPassword: "correct-horse" };
const signature = { secret: "${HOOK_SECRET}" };
const auth = { user: "admin", password: "${HOOK_SECRET}" };

/** A random first configuration of frp and the gateway, and random writes that fit the files as they then are. */
export function randomNetwork(seed: number, instance: TestInstance, backends: number[], gateway: number) {
  const numbers = fc.sample(fc.noBias(fc.nat(1_000_000)), { seed, numRuns: 20_000 });
  const pick = (items) => items[numbers.pop() % items.length];
  const maybe = (fields: object) => pick([fields, {}, {}]);
  const target = () => pick([gateway, gateway, ...backends]);
  let made = 0;
  const proxyAt = ({ host, path }) => ({
    name: `p${made++}`,
    type: "http",
    localPort: target(),
    customDomains: [host],
    locations: [path],
    ...maybe(PASSWORD),
    ...maybe({ hostHeaderRewrite: pick(HOSTS) }),
  });
  const routeAt = ({ path }) => ({
    path,
    target: `localhost:${pick(backends)}`,
    ...pick([{ signature }, { auth }, {}, {}, {}]),
    ...maybe({ stripPrefix: true }),
  });
  const some = (places) => places.filter(({ path }) => pick(path === "/" ? [true, true, false] : [true, false]));
  const proxies = some(PLACES).map(proxyAt);
  const services = DOMAINS.map((host) => ({
    host,
    paths: some(PLACES.filter((own) => own.host === host)).map(routeAt),
  }));

  const disabled = ["none"];
  function choices() {
    const running = (parseToml(instance.read("frpc.toml")).proxies ?? []).filter(({ type }) => type === "http");
    const routes = (parseYaml(instance.read("services.yaml")).services ?? []).flatMap(({ host, paths }) =>
      paths.map(({ path }) => ({ host, path })),
    );
    const name = pick(running)?.name;
    const unused = (taken) => pick(PLACES.filter(({ host, path }) => !taken.includes(host + path))) ?? PLACES[0];
    const free = unused(routes.map(({ host, path }) => host + path));
    const proxyPatches = [
      { localPort: target() },
      PASSWORD,
      { httpUser: null, httpPassword: null },
      { hostHeaderRewrite: pick([...HOSTS, null]) },
    ];
    const routePatches = [
      { port: pick(backends) },
      { signature },
      { signature: null, auth: null },
      { stripPrefix: pick([true, false]) },
    ];
    return [
      [
        "frp_proxy_add",
        proxyAt(unused(running.map(({ customDomains, locations }) => customDomains[0] + locations[0]))),
      ],
      ["frp_proxy_update", { name, patch: pick(proxyPatches) }],
      ["frp_proxy_disable", { name }],
      ["frp_proxy_enable", { name: pick(disabled.slice(-2)) }],
      ["add_service", { host: free.host, ...routeAt(free) }],
      ["update_service", { ...pick(routes), ...pick(routePatches) }],
      ["remove_service", pick(routes)],
    ];
  }
  function nextWrite(lastChange?: string) {
    const [tool, args] = pick(choices());
    if (tool === "frp_proxy_disable") disabled.push(args.name);
    const [otherTool, otherArgs] = pick(choices());
    const changes = [
      { tool, args },
      { tool: otherTool, args: otherArgs },
    ];
    const single = [tool, args];
    return pick([
      single,
      single,
      single,
      single,
      ["change_batch", { changes }],
      ["change_undo", { changeId: lastChange }],
    ]);
  }
  return { proxies, services: services.filter(({ paths }) => paths.length > 0), nextWrite };
}
