import { once } from "node:events";
import { readdirSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { gatewayClient, newBackend } from "../support/gateway.js";
import { newInstance, TestInstance } from "../support/instance.js";
import { echoes, openWebSocket, streamingBackend } from "../support/streams.js";
import { cookieFor, ON_LOOPBACK, SHARING, sharingAgent, statusOf, visit } from "./setup.js";

let owner: Awaited<ReturnType<typeof sharingAgent>>;
beforeAll(async () => {
  owner = await sharingAgent(new TestInstance(SHARING));
});
afterAll(() => owner.instance.remove());

async function shared(args: object = {}) {
  const backend = await streamingBackend();
  return { backend, ...(await owner.share({ port: backend.port, ...ON_LOOPBACK, ...args })) };
}

describe("a share", () => {
  test("starts the gateway, lasts an hour, and has one guest whose link only the owner sees", async () => {
    const { agent, instance } = owner;
    const { port } = await newBackend();
    const asked = await agent.error("share", { port, ...ON_LOOPBACK });
    expect(asked.message).toMatch(new RegExp(`opens localhost:${port} to the local network .* behind guest links`));
    const { url, guests, expiresAt, live, warnings } = await owner.share({ port, ...ON_LOOPBACK });
    const [{ link, secret, linkReference, bearer }] = guests;
    expect([live, guests.length, link]).toEqual([true, 1, `${url}#guest=${secret}`]);
    expect((Date.parse(expiresAt) - Date.now()) / 60_000).toBeCloseTo(60, -1);
    expect(warnings.join()).toContain("without TLS");
    expect((await instance.cli("secret", "show", linkReference)).stdout).toBe(`${link}\n`);
    expect(await statusOf(url, bearer)).toBe(200);
    expect((await agent.call("exposure_map", { audience: "lan" })).items).toMatchObject([
      { entry: url, target: `localhost:${port}`, protection: "guest links" },
    ]);
    expect((await agent.call("exposure_trace", { url })).ok).toBe(true);
    for (const tool of ["share_list", "get_request_logs", "audit_list"]) await agent.call(tool);
    expect(agent.seen).not.toContain(secret);
    expect(instance.filesContaining(secret)).toEqual([linkReference.replace("file:", "")]);
  });

  test("keeps strangers from the backend, and its own credentials too", async () => {
    const { url, guests, backend } = await shared();
    const page = await visit(`${url}admin`);
    expect([page.status, page.body]).toEqual([401, expect.stringContaining("location.hash")]);
    expect(await statusOf(url, { authorization: "Bearer nwg_wrong" }, { method: "POST" })).toBe(401);
    await expect(openWebSocket(url)).rejects.toThrow("401");
    expect(backend.requests).toEqual([]);

    const trade = await visit(`${url}.netwright/guest`, guests[0].bearer, { method: "POST" });
    expect(trade.headers["set-cookie"][0]).toMatch(/; HttpOnly; SameSite=Lax$/);
    const { cookie } = await cookieFor(url, guests[0]);
    const inBrowser = await visit(url, { cookie: `a=1; ${cookie}; b=2`, authorization: "Bearer the-app's" });
    expect(inBrowser.json.headers).toMatchObject({ cookie: "a=1; b=2", authorization: "Bearer the-app's" });
    const inScript = await visit(url, guests[0].bearer);
    expect(Object.keys(inScript.json.headers)).not.toContain("authorization");
  });

  test("is opened by no secret or cookie of another on the same host name, and passes none on", async () => {
    const first = await shared();
    const second = await owner.share({ port: first.backend.port, ...ON_LOOPBACK });
    const [ours, theirs] = [await cookieFor(first.url, first.guests[0]), await cookieFor(second.url, second.guests[0])];
    const renamed = { cookie: `${theirs.cookie.split("=")[0]}=${ours.cookie.split("=")[1]}` };
    const cookieAsSecret = { authorization: `Bearer ${theirs.cookie.split("=")[1]}` };
    for (const headers of [first.guests[0].bearer, ours, renamed, cookieAsSecret])
      expect(await statusOf(second.url, headers)).toBe(401);

    const all = { ...first.guests[0].bearer, cookie: `${ours.cookie}; ${theirs.cookie}` };
    await owner.agent.call("add_service", { host: "plain.test", port: first.backend.port });
    const plain = await gatewayClient(await owner.agent.call("proxy_status")).send("plain.test", { headers: all });
    for (const { json } of [await visit(second.url, all), plain])
      expect(JSON.stringify(json.headers)).not.toMatch(/nwg_|netwright_guest/);
  });

  test("limits wrong tries for each client, and never holds up a guest", async () => {
    const { url, guests } = await shared();
    const guess = (from) => statusOf(url, { authorization: "Bearer nwg_guess" }, { from });
    const statuses = await Promise.all(Array.from({ length: 15 }, () => guess("127.0.0.1")));
    expect(statuses.toSorted()).toEqual([...Array(10).fill(401), ...Array(5).fill(429)]);
    expect([await guess("127.0.0.2"), await statusOf(url, guests[0].bearer)]).toEqual([401, 200]);
  });

  test("shows the backend a request from this machine, and leads its redirects back", async () => {
    const { port } = await newBackend((request, response) => {
      const { host, origin } = request.headers;
      response.writeHead(302, { location: `http://${host}/next?a=1`, "x-seen": `${host} ${origin}` }).end();
    });
    const { url, guests } = await owner.share({ port, ...ON_LOOPBACK });
    const from = async (origin) => (await visit(url, { ...guests[0].bearer, origin })).headers;
    const own = `localhost:${port}`;
    expect(await from(new URL(url).origin)).toMatchObject({ location: "/next?a=1", "x-seen": `${own} http://${own}` });
    expect((await from("https://elsewhere.example"))["x-seen"]).toBe(`${own} https://elsewhere.example`);
  });
});

describe("share_update", () => {
  test("cuts a removed guest alone; an undo brings their link back, and a new invitation does not", async () => {
    const { url, guests, changeId } = await shared({ guests: ["ann", "Zoë"] });
    const [ann, zoe] = guests;
    const cookie = await cookieFor(url, ann);
    const [annSocket, zoeSocket] = [await openWebSocket(url, cookie), await openWebSocket(url, zoe.bearer)];
    const closed = once(annSocket, "close");
    const removal = await owner.agent.call("share_update", { changeId, removeGuests: ["ann"] });
    await closed;
    expect([await statusOf(url, cookie), await statusOf(url, ann.bearer), await echoes(zoeSocket)]).toEqual([
      401,
      401,
      true,
    ]);
    await owner.agent.call("change_undo", { changeId: removal.changeId, confirm: true });
    expect(await statusOf(url, cookie)).toBe(200);

    const renewal = { changeId, removeGuests: ["ann"], addGuests: ["ann"] };
    expect((await owner.agent.error("share_update", renewal)).code).toBe("confirmation_required");
    const renewed = await owner.update(renewal);
    expect([await statusOf(url, ann.bearer), await statusOf(url, renewed.guests[0].bearer)]).toEqual([401, 200]);
    expect((await owner.agent.error("share_update", { changeId, removeGuests: ["anne"] })).code).toBe("not_found");
  });

  test("holds clients to allowFrom by their socket, whatever their headers say", async () => {
    const { url, changeId } = await shared({ public: true });
    const closed = once(await openWebSocket(url), "close");
    await owner.agent.call("share_update", { changeId, allowFrom: ["127.0.0.2"] });
    await closed;
    for (const name of ["x-forwarded-for", "x-real-ip", "cf-connecting-ip", "true-client-ip", "forwarded"])
      expect(await statusOf(url, { [name]: "127.0.0.2" }), name).toBe(403);
    expect(await statusOf(url, {}, { from: "127.0.0.2" })).toBe(200);
    expect((await owner.agent.error("share_update", { changeId, allowFrom: null })).code).toBe("confirmation_required");
  });
});

test("visits are counted for each guest, outlive the gateway, and are in the log", async () => {
  const { agent, rowOf } = owner;
  const { url, guests, changeId, backend } = await shared({ guests: ["cy", "di"], hostname: "127.0.0.1" });
  await visit(url);
  const cookie = await cookieFor(url, guests[0]);
  for (const headers of [cookie, { ...guests[0].bearer, host: "laptop.example" }, {}]) await visit(url, headers);
  await agent.call("proxy_stop");
  expect(await rowOf(changeId)).toMatchObject({ live: false, refused: 1 });
  await agent.call("proxy_start");
  await visit(url, cookie);
  const counted = [
    { name: "cy", visits: 3, lastVisit: expect.any(String) },
    { name: "di", visits: 0 },
  ];
  expect(await rowOf(changeId)).toMatchObject({ url, port: backend.port, live: true, refused: 1, guests: counted });
  expect((await agent.call("get_request_logs", { guest: "cy" })).total).toBe(4);
  expect((await agent.call("get_request_logs", { host: "laptop.example" })).items).toMatchObject([
    { guest: "cy", client: "127.0.0.1", publicHost: "laptop.example" },
  ]);
});

test.each(["undo", "lease"])("its %s removes all of a share, with its later updates", async (end) => {
  const { agent, instance, share, update } = await sharingAgent(newInstance(SHARING));
  const { url, changeId } = await share({ port: (await streamingBackend()).port, ...ON_LOOPBACK });
  const { guests } = await update({ changeId, addGuests: ["late"], allowFrom: ["127.0.0.0/8"] });
  const closed = once(await openWebSocket(url, guests[0].bearer), "close");
  expect((await agent.error("lease_update", { changeId, keep: true, confirm: true })).message).toContain(
    "always has a lease",
  );
  instance.write("services.yaml", "a typing error");
  if (end === "undo") await agent.call("change_undo", { changeId });
  else await agent.call("lease_update", { changeId, ttl: "1s" });
  await closed;
  await expect.poll(async () => (await agent.call("lease_list")).total).toBe(0);
  const left = ["secrets", "state/shares", "state/share-guests"].flatMap((folder) =>
    readdirSync(instance.path(folder)),
  );
  expect([await statusOf(url), left, (await agent.call("share_list")).total]).toEqual(["ECONNREFUSED", [], 0]);
  expect((await agent.call("proxy_status")).running).toBe(true);
});

test("a pause cuts a share's guests, and their links work again after it", async () => {
  const { agent, share } = await sharingAgent(newInstance(SHARING));
  const { url, guests } = await share({ port: (await streamingBackend()).port, ...ON_LOOPBACK });
  const closed = once(await openWebSocket(url, guests[0].bearer), "close");
  const pause = await agent.call("network_pause", { audience: "lan", confirm: true });
  await closed;
  expect([pause.live, pause.notClosed, await statusOf(url)]).toEqual([true, undefined, "ECONNREFUSED"]);
  await agent.call("change_undo", { changeId: pause.changeId, confirm: true });
  expect(await statusOf(url, guests[0].bearer)).toBe(200);
});

test("the model sees a link only with the owner's leave, and the journal never", async () => {
  const guard = { allowFeatures: ["share.lan", "share.reveal_link"] };
  const { agent, instance } = await sharingAgent(newInstance({ ...SHARING, guard }));
  const { guests, url } = await agent.call("share", { port: 9, ...ON_LOOPBACK, confirm: true });
  const secret = guests[0].link.slice(`${url}#guest=`.length);
  expect(await statusOf(url, { authorization: `Bearer ${secret}` })).toBe(502);
  expect(instance.filesContaining(secret)).toHaveLength(1);
});
