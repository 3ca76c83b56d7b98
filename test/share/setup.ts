import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { connect } from "../support/agent.js";
import { FREE_PORTS } from "../support/gateway.js";
import type { TestInstance } from "../support/instance.js";

export const SHARING = { gateway: FREE_PORTS, guard: { allowFeatures: ["share.lan", "share.quick"] } };
/** A share for the LAN that no other machine can reach. */
export const ON_LOOPBACK = { audience: "lan", hostname: "127.0.0.1" };

/** An agent, and a `share` whose result has each guest's link and the header that a script would send. */
export async function sharingAgent(instance: TestInstance) {
  const agent = await connect(instance);
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  const withLinks = (result) => ({
    ...result,
    guests: result.guests.map((guest) => {
      const link = instance.read(guest.linkReference.replace("file:", ""));
      const secret = link.split("#guest=")[1];
      return { ...guest, link, secret, bearer: { authorization: `Bearer ${secret}` } };
    }),
  });
  return {
    instance,
    agent,
    share: async (args: object) => withLinks(await agent.call("share", { confirm: true, ...args })),
    update: async (args: object) => withLinks(await agent.call("share_update", { confirm: true, ...args })),
    rowOf: async (changeId: string) => (await agent.call("share_list")).items.find((row) => row.changeId === changeId),
    /** The address of the newest listener in front of a port, as a tunnel's connector dials it. */
    async listenerOf(port: number) {
      const { items } = await agent.call("exposure_map");
      return items.findLast(({ audience, target }) => audience === "local" && target === `localhost:${port}`).entry;
    },
  };
}

/** One request on a connection of its own. `from` is the loopback address that it comes from. */
export async function visit(url: string, headers: object = {}, { from = "127.0.0.1", method = "GET" } = {}) {
  const [response] = await once(request(url, { method, headers, localAddress: from, agent: false }).end(), "response");
  const body = await text(response);
  const json = response.headers["content-type"] === "application/json" ? JSON.parse(body) : undefined;
  return { status: response.statusCode, headers: response.headers, body, json };
}

export const statusOf = (...args: Parameters<typeof visit>) =>
  visit(...args).then(
    ({ status }) => status,
    ({ code }) => code,
  );

/** What the gate's page does in a browser. */
export async function cookieFor(url: string, { bearer }) {
  const { headers } = await visit(`${url}.netwright/guest`, bearer, { method: "POST" });
  return { cookie: headers["set-cookie"][0].split(";")[0] };
}
