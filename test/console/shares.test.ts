import { expect, test } from "vitest";
import { ON_LOOPBACK, SHARING, sharingAgent, statusOf } from "../share/setup.js";
import { newBackend, startConsole } from "./support.js";

test("a person sees a guest's link, invites and removes guests; a token sees only the visits", async () => {
  const { instance, pair, withToken } = await startConsole(SHARING);
  const [person, { share }] = [await pair(), await sharingAgent(instance)];
  const { changeId, url, guests } = await share({ port: await newBackend(), ...ON_LOOPBACK, guests: ["ann"] });
  const [{ link, secret, bearer }] = guests;
  await statusOf(url, bearer);
  const listed = await withToken()("shares");
  expect(listed.json.items).toMatchObject([{ url, guests: [{ name: "ann", visits: 1 }] }]);
  expect(listed.text).not.toContain(secret);
  expect((await withToken()("show-link", { changeId, guest: "ann" })).status).toBe(403);
  expect((await person("show-link", { changeId, guest: "ann" })).json).toEqual({ link });
  await person("add-guest", { changeId, guest: "bo" });
  await person("remove-guest", { changeId, guest: "ann" });
  expect(await statusOf(url, bearer)).toBe(401);
  expect((await person("show-link", { changeId, guest: "ann" })).status).toBe(404);
  expect((await person("show-link", { changeId, guest: "bo" })).json.link).toContain(`${url}#guest=`);
});

test("the list of leases tells a share's, which cannot be kept, from any other", async () => {
  const { instance, withToken } = await startConsole(SHARING);
  const { agent, share } = await sharingAgent(instance);
  const port = await newBackend();
  const shared = await share({ port, ...ON_LOOPBACK });
  const route = await agent.call("add_service", { host: "brief.test", port, ttl: "2h" });
  expect((await withToken()("leases")).json.items).toMatchObject([
    { changeId: shared.changeId, isShare: true },
    { changeId: route.changeId, isShare: false },
  ]);
});
