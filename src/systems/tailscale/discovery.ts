import { valueAt } from "../../formats/data.js";
import {
  type Discovery,
  dataIn,
  flagValue,
  type Machine,
  originOf,
  sourcesOf,
  type Start,
} from "../../host/discovery/machine.js";

export const programs = ["headscale", "tailscaled"];

export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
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
