import { expect, onTestFinished, test } from "vitest";
import { FakeCloudflare } from "../fakes/cloudflare.js";
import { startHeadscale } from "../fakes/headscale.js";
import { FakeVault } from "../fakes/vault.js";
import { connect } from "../support/agent.js";
import { selfSigned } from "../support/certificate.js";
import { newInstance } from "../support/instance.js";

const inDays = (days: number) => new Date(Date.now() + days * 86_400_000).toISOString();

test("each of netwright's own credentials that ends soon is a finding", async () => {
  const [headscale, cloudflare, vault] = await Promise.all([
    startHeadscale(),
    new FakeCloudflare().start(),
    FakeVault.start(),
  ]);
  for (const server of [headscale, cloudflare, vault]) onTestFinished(() => server.close());
  const instance = newInstance({
    ...headscale.settings,
    tunnels: { edge: cloudflare.settings() },
    vault: { address: vault.url, token: "hvs.a-token-of-the-owner" },
    serve: { tls: { cert: "cert.pem", key: "key.pem" } },
  });
  const agent = await connect(instance);
  const endingIn = async (days: number) => {
    headscale.apiKeyExpiration = cloudflare.tokenExpiresOn = inDays(days);
    vault.intercept = () => ({ json: { data: { creation_ttl: 90 * 86_400, expire_time: inDays(days) } } });
    instance.write("cert.pem", (await selfSigned("edge.test", days)).cert);
    const { findings } = await agent.call("exposure_map");
    return findings.filter(({ code }) => code === "expiry").map(({ severity, message }) => `${severity}: ${message}`);
  };
  expect(await endingIn(60)).toEqual([]);
  expect((await endingIn(4)).toSorted()).toEqual(
    ["serve.tls", "API token for the tunnel edge", "Headscale key", "Vault token"].map((what) =>
      expect.stringMatching(`^medium: .*${what} expires on ${inDays(4).slice(0, 10)}`),
    ),
  );
});
