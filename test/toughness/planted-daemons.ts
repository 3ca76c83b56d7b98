import { startI2pd } from "../fakes/i2pd.js";
import { startNgrok } from "../fakes/ngrok.js";
import { startTailscaled } from "../fakes/tailscaled.js";
import { startTelaHub } from "../fakes/tela.js";
import { startZrok } from "../fakes/zrok.js";
import type { PlantedNetwork } from "./planted-network.js";

/** The tunnel providers other than Cloudflare's: entries for `tunnels:`, and a route to add to each. */
export async function plantedDaemons({ instance, canaries, echo, backend, supply }: PlantedNetwork) {
  const plant = (place: string) => canaries.plant(place);
  const { port, url: service } = backend;
  const withLogin = (place: string) => `http://me:${plant(place)}@127.0.0.1:${port}`;
  const [consolePassword, hubToken] = [plant("i2pd's consolePassword"), plant("Tela's token")];
  instance.write(
    "owner/tunnels.conf",
    `[chat]\ntype = irc\nhost = 127.0.0.1\nport = ${port}\nkeys = chat.dat\nwebircpassword = ${plant("tunnels.conf")}\n`,
  );
  const action = { type: "basic-auth", config: { credentials: [`me:${plant("an ngrok policy")}`] } };
  const wiki = {
    name: "wiki",
    url: "https://wiki.ngrok.app",
    upstream: { url: withLogin("an ngrok upstream") },
    traffic_policy: JSON.stringify({ on_http_request: [{ actions: [action] }] }),
  };
  const [i2pd, ngrok, tailscaled, hub, zrok] = await Promise.all([
    startI2pd(instance.path("owner"), consolePassword),
    startNgrok([wiki]),
    startTailscaled(instance.path("tailscaled.sock"), {
      TCP: { 443: { HTTPS: true } },
      Web: { "box.tail1234.ts.net:443": { Handlers: { "/": { Proxy: withLogin("a Serve handler") } } } },
    }),
    startTelaHub(instance.path("owner/tela.yaml"), hubToken),
    startZrok(),
  ]);
  for (const fake of [i2pd, ngrok, tailscaled, hub, zrok]) instance.beforeRemoval(fake.close);
  const hubUrl = await echo.inFrontOf(hub.url);
  instance.write(
    "owner/tela.yaml",
    `hub: ${hubUrl}\ntoken: ${plant("tela.yaml")}\nmachines:\n  - name: barn\n    services:\n      - port: ${zrok.agentPort}\n`,
  );
  hub.register();
  zrok.share("public", { backendEndpoint: withLogin("a zrok backend") });
  canaries.adopt("zrok's accountToken", [zrok.settings.accountToken]);
  canaries.adopt("a private zrok share", [zrok.share("private", { backendEndpoint: service }).token]);

  const basicAuth = { username: "me", password: plant("the argument basicAuth") };
  return {
    tunnels: {
      i2pd: { ...i2pd.settings, consolePassword: supply(consolePassword) },
      ngrok: { ...ngrok.settings, agent: await echo.inFrontOf(ngrok.settings.agent) },
      serve: tailscaled.settings,
      tela: { provider: "tela", config: "owner/tela.yaml", token: supply(hubToken) },
      zrok: {
        provider: "zrok",
        agent: await echo.inFrontOf(zrok.settings.agent),
        api: await echo.inFrontOf(zrok.settings.api),
        accountToken: supply(zrok.settings.accountToken),
      },
    },
    routes: {
      i2pd: { name: "irc", service: `irc://127.0.0.1:${port}`, options: { webircpassword: plant("an i2pd option") } },
      ngrok: { hostname: "wiki.ngrok.app", path: "/api", service },
      serve: { path: "/api", service },
      tela: { hostname: "barn", name: "web", service: `tcp://127.0.0.1:${port}` },
      zrok: { name: "demo", service, audience: "internet", options: { basicAuth } },
    },
  };
}
