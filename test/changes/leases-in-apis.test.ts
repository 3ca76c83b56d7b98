import { describe, expect, test } from "vitest";
import { refuse } from "../fakes/cloudflare.js";
import { policyData } from "../fakes/tailscale-routing.js";
import { heldPort } from "../support/held-port.js";
import { setUp as openCloudflare } from "../systems/tunnel/cloudflare-story.js";
import { newNetwork, YES } from "../systems/ziti/network.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

const port = await heldPort();
const HOUR = 3_600_000;
const grantOn = (ports) => ({ src: ["bob@example.com"], dst: ["100.64.0.99"], ip: [ports] });
const edit = (op, value) => ({ op, section: "grants", value });
const statusOf = async (agent, { changeId }) => (await agent.call("audit_get", { changeId })).status;

describe("a write that lands after its error", () => {
  /** Each makes a leased write fail, and returns how to let it land and how to see it. */
  const SYSTEMS = {
    async Tailscale() {
      const { fake, agent, instance } = await openTailnet();
      const land = fake.landLate();
      const error = await agent.error("tailscale_acl_edit", { edits: [edit("add", grantOn("22"))], ttl: "1h", ...YES });
      return { agent, instance, error, land, isThere: () => fake.policy.includes("100.64.0.99") };
    },
    async OpenZiti() {
      const { ziti, store, agent, instance } = await newNetwork();
      store.add("identities", { name: "laptop", roleAttributes: [] });
      const land = ziti.failWrite({ status: 503, lands: "later", times: 1 });
      const error = await agent.error("ziti_identity_update", {
        identity: "laptop",
        addRoleAttributes: ["dba"],
        ttl: "1h",
        ...YES,
      });
      return {
        agent,
        instance,
        error,
        land,
        isThere: () => store.named("identities", "laptop").roleAttributes.includes("dba"),
      };
    },
    async Cloudflare() {
      const { cloudflare, agent, instance, add } = await openCloudflare();
      await add({ hostname: "app.example.com", service: `http://localhost:${port}` });
      let land;
      cloudflare.intercept = ({ method }, answer) =>
        method === "PUT" ? ((land ??= answer), refuse(500, 1000, "Timed out")) : undefined;
      const update = { tunnel: "prod", hostname: "app.example.com", service: "http://localhost:1", ttl: "1h", ...YES };
      const error = await agent.error("tunnel_route_update", update);
      cloudflare.intercept = undefined;
      return {
        agent,
        instance,
        error,
        land,
        isThere: () => JSON.stringify(cloudflare.snapshot()).includes('localhost:1"'),
      };
    },
  };

  test.each(Object.keys(SYSTEMS))("in %s is unknown, then applied, and its lease ends", async (system) => {
    const { agent, instance, error, land, isThere } = await SYSTEMS[system]();
    expect(error).toMatchObject({ outcome: "unknown", message: expect.stringContaining("may still land") });
    expect([await statusOf(agent, error), isThere()]).toEqual(["unknown", false]);
    await land();
    await expect
      .poll(() => agent.call("audit_get", { changeId: error.changeId }))
      .toMatchObject({ status: "applied", undoable: true });
    expect([isThere(), (await agent.call("lease_list")).total]).toEqual([true, 1]);
    instance.clock.advance(HOUR);
    await expect.poll(isThere).toBe(false);
  });

  test("is failed once it has not landed for a quarter of an hour", async () => {
    const { agent, instance, error } = await SYSTEMS.Tailscale();
    instance.clock.advance(HOUR / 4);
    await expect.poll(() => statusOf(agent, error)).toBe("failed");
  });

  test("is taken back when a retry finds it there already", async () => {
    const { ziti, store, agent } = await newNetwork();
    ziti.failWrite({ status: 429, lands: "now" });
    await agent.error("ziti_identity_create", { name: "guest", ttl: "1h", ...YES });
    expect(store.named("identities", "guest")).toBeUndefined();
  });
});

describe("a leased policy rule", () => {
  test.each(["an edit", "a replacement of the policy"])("that %s moves to another port still ends", async (how) => {
    const { fake, instance, write } = await openTailnet();
    const { grants } = policyData(fake.policy);
    const { expiresAt } = await write("tailscale_acl_edit", { edits: [edit("add", grantOn("22"))], ttl: "1h" });
    const unrelated = { src: ["alice@example.com"], dst: ["100.64.0.98"], ip: ["443"] };
    const moved =
      how === "an edit"
        ? write("tailscale_acl_edit", {
            edits: [edit("remove", grantOn("22")), edit("add", grantOn("2222")), edit("add", unrelated)],
          })
        : write("tailscale_acl_set", {
            policy: { ...policyData(fake.policy), grants: [...grants, grantOn("2222"), unrelated] },
          });
    expect(await moved).toMatchObject({ expiresAt });
    instance.clock.advance(HOUR);
    await expect.poll(() => policyData(fake.policy).grants).toEqual([...grants, unrelated]);
  });

  test("ends although another rule of its change was removed first", async () => {
    const { fake, instance, write } = await openTailnet();
    const { grants } = policyData(fake.policy);
    await write("tailscale_acl_edit", { edits: [edit("add", grantOn("22")), edit("add", grantOn("80"))], ttl: "1h" });
    expect((await write("tailscale_acl_edit", { edits: [edit("remove", grantOn("22"))] })).expiresAt).toBeUndefined();
    instance.clock.advance(HOUR);
    await expect.poll(() => policyData(fake.policy).grants).toEqual(grants);
  });
});

test("a leased Ziti identity that is renamed still ends", async () => {
  const { store, agent, instance } = await newNetwork();
  const { expiresAt } = await agent.call("ziti_identity_create", { name: "guest", ttl: "1h", ...YES });
  expect(await agent.call("ziti_identity_update", { identity: "guest", name: "visitor", ...YES })).toMatchObject({
    expiresAt,
  });
  instance.clock.advance(HOUR);
  await expect.poll(() => store.all("identities").map(({ name }) => name)).toEqual(["admin"]);
});

test("a write that hangs in one system holds up no write to another", async () => {
  const { fake, agent, write } = await openTailnet();
  let release;
  fake.intercept = ({ method, path }) =>
    method === "POST" && path.endsWith("/acl") ? new Promise((done) => (release = done)) : undefined;
  const hanging = write("tailscale_acl_edit", { edits: [edit("add", grantOn("22"))] });
  await expect.poll(() => release).toBeDefined();
  expect(await agent.call("add_service", { host: "a.test", port })).toMatchObject({ applied: true });
  release();
  expect(await hanging).toMatchObject({ applied: true });
});
