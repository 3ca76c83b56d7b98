import { expect, it } from "vitest";
import { ApiSpec } from "../support/openapi.js";
import { referencePath } from "../support/reference.js";
import { runStory } from "../systems/tunnel/cloudflare-story.js";

it("sends Cloudflare only what its API document allows, with and without failures", async () => {
  const spec = new ApiSpec(referencePath("specs", "cloudflare-tunnel.json"));
  // The document asks for a hostname on every rule, though a real catch-all has none.
  spec.document.components.schemas.tunnel_ingressRule.required = ["service"];
  // It also uses the schema of a stored record for a new one, which has no id yet.
  const record = spec.document.components.schemas["dns-records_dns-record"];
  record.required = record.required.filter((key) => key !== "id");
  const { cloudflare } = await runStory();
  // The stored document is an excerpt, without the list of zones and without Access.
  const requests = cloudflare.requests.filter(({ path }) => path !== "/client/v4/zones" && !path.includes("/access/"));
  const zoneLists = cloudflare.requests.filter(({ path }) => path === "/client/v4/zones");
  // Its parameters are those of ZoneListParams in Cloudflare's own SDKs.
  expect(new Set(zoneLists.map(({ query }) => query.toString()))).toEqual(
    new Set([`account.id=${cloudflare.accountId}&page=1&per_page=50`]),
  );
  expect(spec.problemsIn(requests)).toEqual([]);
  expect(new Set(requests.map((request) => spec.check(request).operation)).size).toBe(15);

  const put = requests.find(({ method }) => method === "PUT");
  const misspelt = { ...put, json: { config: { ingress: [{ service: 404 }] } }, query: new URLSearchParams("force=1") };
  expect(spec.check(misspelt).problems).toHaveLength(2);
}, 300_000);
