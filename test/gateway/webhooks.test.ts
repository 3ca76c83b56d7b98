import { createHmac, generateKeyPairSync, sign } from "node:crypto";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { FREE_PORTS, newBackend, startGateway } from "../support/gateway.js";
import { TestInstance } from "../support/instance.js";

const SECRET = `whsec_${Buffer.from("a secret for the test's webhooks").toString("base64")}`;
const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 });
const publicKey = rsa.publicKey.export({ type: "spki", format: "pem" });
const hmac = (signed) => createHmac("sha256", SECRET).update(signed).digest("hex");
const now = () => Math.floor(Date.now() / 1000);

const SENDERS = {
  github: (body) => ({ "x-hub-signature-256": `sha256=${hmac(body)}`, "x-github-delivery": crypto.randomUUID() }),
  stripe: (payload, timestamp) => ({
    "stripe-signature": Stripe.webhooks.generateTestHeaderString({ payload, secret: SECRET, timestamp }),
  }),
  slack: (body, time) => ({
    "x-slack-signature": `v0=${hmac(`v0:${time}:${body}`)}`,
    "x-slack-request-timestamp": String(time),
  }),
  "standard-webhooks": (body, time, id = `msg_${hmac(body).slice(0, 8)}`) => ({
    "webhook-id": id,
    "webhook-timestamp": String(time),
    "webhook-signature": `v1,b2xkZXI= ${new Webhook(SECRET).sign(id, new Date(time * 1000), body)}`,
  }),
  rs256: (body) => ({ "x-signature": sign("sha256", Buffer.from(body), rsa.privateKey).toString("base64") }),
};

let gateway: Awaited<ReturnType<typeof startGateway>>;
beforeAll(async () => {
  gateway = await startGateway(
    new TestInstance({ gateway: FREE_PORTS, guard: { allowFeatures: ["gateway.capture"] } }),
  );
  gateway.instance.write("secrets/hook", SECRET);
});
afterAll(() => gateway.instance.remove());

async function receiver(scheme: string) {
  const hook = { received: [], status: 200 };
  const { port } = await newBackend(async (request, response) => {
    hook.received.push(await text(request));
    response.writeHead(hook.status).end();
  });
  const host = `hook-${port}.test`;
  const key = scheme === "rs256" ? { publicKey } : { secret: "file:secrets/hook" };
  await gateway.agent.call("add_service", { host, port, capture: true, signature: { scheme, ...key } });
  const deliver = async (body, headers = SENDERS[scheme](body, now())) =>
    (await gateway.send(host, { body, headers })).status;
  return Object.assign(hook, { host, deliver });
}

describe.each(Object.keys(SENDERS))("the scheme %s", (scheme) => {
  test("takes a signed delivery once, and again only if the backend failed", async () => {
    const hook = await receiver(scheme);
    const [body, time] = ['{"name":"Zoë"}', now()];
    const again = () => hook.deliver(body, SENDERS[scheme](body, time));
    expect(await hook.deliver(body, {})).toBe(401);
    expect(await hook.deliver('{"name":"Eve"}', SENDERS[scheme](body, time))).toBe(401);
    hook.status = 500;
    expect(await again()).toBe(500);
    hook.status = 200;
    expect([await again(), await again()]).toEqual([200, 409]);
    await gateway.agent.call("update_service", { host: hook.host, timeout: "9s" });
    expect([await again(), await hook.deliver("{}")]).toEqual([409, 200]);
    expect(hook.received).toEqual([body, body, "{}"]);

    const [{ id }] = (await gateway.agent.call("get_request_logs", { host: hook.host })).items;
    await gateway.agent.call("request_replay", { id, confirm: true });
    expect(hook.received).toHaveLength(4);
  });
});

test.each(["stripe", "slack", "standard-webhooks"])("%s is held to its timestamp", async (scheme) => {
  const { deliver } = await receiver(scheme);
  const at = (off) => deliver(`{"off":${off}}`, SENDERS[scheme](`{"off":${off}}`, now() + off));
  expect([await at(-400), await at(400), await at(-200)]).toEqual([401, 401, 200]);
  const time = now() - 400;
  const refreshed = JSON.stringify(SENDERS[scheme]("{}", time)).replace(String(time), String(now()));
  expect(await deliver("{}", JSON.parse(refreshed))).toBe(401);
});

test.each([
  [{ scheme: "rs256", publicKey: "not a key" }, "public RSA key"],
  [{ scheme: "rs256", publicKey: rsa.privateKey.export({ type: "pkcs8", format: "pem" }) }, "public RSA key"],
  [{ scheme: "stripe", publicKey }, "only the scheme"],
  [{ scheme: "stripe", secret: "file:secrets/hook", header: "X-Other" }, "sets its own"],
  [{ scheme: "paypal", secret: "file:secrets/hook" }, "standard-webhooks"],
])("a signature that cannot work is refused (%#)", async (signature, reason) => {
  const { message } = await gateway.agent.error("add_service", { host: "bad.test", port: 9, signature });
  expect(message).toContain(reason);
});

test("uploads that stall starve no delivery, and are given up", { timeout: 30_000 }, async () => {
  const [crowded, other] = [await receiver("github"), await receiver("github")];
  const headers = { ...SENDERS.github(""), "content-length": String(24 * 2 ** 20) };
  const part = Buffer.alloc(20 * 2 ** 20);
  const stalled = Array.from({ length: 5 }, () => gateway.begin(crowded.host, { method: "POST", headers }));
  onTestFinished(() => stalled.forEach((request) => request.destroy()));
  const answers = stalled.map(
    async (request) =>
      (
        await once(
          request.on("error", () => {}),
          "response",
        )
      )[0].statusCode,
  );
  await Promise.all(stalled.map((request) => new Promise((resolve) => request.write(part, resolve))));
  expect([await other.deliver("x".repeat(2 ** 24)), await crowded.deliver("{}")]).toEqual([200, 200]);
  expect((await Promise.all(answers)).toSorted()).toEqual([408, 408, 408, 408, 503]);
});
