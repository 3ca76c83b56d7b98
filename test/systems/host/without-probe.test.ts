import { once } from "node:events";
import { createServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { networkOfFiles, WEB } from "../../exposure/setup.js";
import { fakeNginx } from "../../fakes/nginx.js";
import { FakeProc } from "../../fakes/proc.js";
import { freePort } from "../../support/network.js";

const [PLAIN, SECURE] = [await freePort(), await freePort()];
const PASS = `proxy_pass http://127.0.0.1:${WEB};`;

async function machine(ingress: object[], guard = {}) {
  const network = await networkOfFiles(guard, () => ({ ingress }));
  const { instance } = network;
  const site = (name: string, body: string) =>
    `server { listen 127.0.0.1:${PLAIN}; server_name ${name}.invalid; ${body} }`;
  const nginx = fakeNginx(
    instance,
    [
      site("loop", "return 301 https://$host$request_uri;"),
      site("moved", "return 301 https://elsewhere.invalid$request_uri;"),
      site("lax", `location / { auth_request /sso; ${PASS} }`),
      site("strict", `location / { auth_request /sso/check; ${PASS} } location /sso/ { internal; ${PASS} }`),
      `server { listen 127.0.0.1:${SECURE} ssl default_server; ssl_reject_handshake on; }`,
      `server { listen 127.0.0.1:${SECURE} ssl; server_name tls.invalid; location / { ${PASS} } }`,
    ].join("\n"),
  );
  instance.configure(`${instance.read("netwright.yaml")}host: ${JSON.stringify({ nginx })}\n`);
  new FakeProc(instance).run("nginx", [`tcp://127.0.0.1:${PLAIN}`, `tcp://127.0.0.1:${SECURE}`]);
  const brokenHops = async (url: string) =>
    (await network.agent.call("exposure_trace", { url })).hops.filter(({ status }) => status === "broken");
  return { ...network, brokenHops };
}

const plain = (name: string) => ({ hostname: `${name}.invalid`, service: `http://127.0.0.1:${PLAIN}` });

test("a redirect to HTTPS behind a tunnel is a loop, and one to another site is nothing", async () => {
  const { agent, brokenHops } = await machine([plain("loop"), plain("moved")]);
  expect(await brokenHops("https://loop.invalid/a")).toMatchObject([
    { detail: expect.stringContaining("redirect loop") },
  ]);
  expect(await brokenHops("https://moved.invalid/a")).toEqual([]);
  expect((await agent.call("exposure_map", { system: "tunnel" })).findings).toMatchObject([
    { code: "backend_error", entry: "https://loop.invalid" },
  ]);
});

test("an auth_request that the site itself answers is no protection", async () => {
  const { plan } = await machine([], { rules: [{ audience: "internet", requireProtection: true }] });
  expect(await plan("tunnel_route_add", { tunnel: "home", ...plain("lax") })).toMatchObject({
    error: { code: "denied" },
  });
  expect(await plan("tunnel_route_add", { tunnel: "home", ...plain("strict") })).toMatchObject({ dryRun: true });
});

test("a handshake that the proxy refuses is broken, also when the connector would accept any certificate", async () => {
  // With no certificate, it refuses every handshake.
  const server = createServer({});
  await once(server.listen(SECURE, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const rule = {
    hostname: "tls.invalid",
    service: `https://127.0.0.1:${SECURE}`,
    originRequest: { noTLSVerify: true },
  };
  const { brokenHops } = await machine([rule]);
  expect((await brokenHops("https://tls.invalid/"))[0]).toMatchObject({
    fix: expect.stringContaining("originServerName"),
  });
});
