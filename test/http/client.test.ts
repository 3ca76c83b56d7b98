import "reflect-metadata";
import { KeyObject } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from "@peculiar/x509";
import { describe, expect, it, onTestFinished } from "vitest";
import { z } from "zod";
import { isListening } from "../../src/host/sockets.js";
import { apiPath } from "../../src/http/api-path.js";
import { HttpClient, type HttpClientOptions } from "../../src/http/client.js";
import { allPages } from "../../src/http/paging.js";
import { LIMITS } from "../../src/limits.js";
import { registerSecret } from "../../src/secrets/scrub.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, type FakeReply, type FakeRequest, freePort, listen } from "../support/network.js";

async function clientOf(handler, options: Partial<HttpClientOptions> = {}) {
  const server = await listen(handler);
  onTestFinished(server.close);
  return new HttpClient({ name: "The API", baseUrl: `${server.url}/v1/`, ...options });
}

/** A server that gives these replies in turn, and the last one from then on. */
async function answering(replies: FakeReply[], options?: Partial<HttpClientOptions>) {
  const requests: FakeRequest[] = [];
  const next = () => replies[Math.min(requests.length, replies.length) - 1];
  return { requests, client: await clientOf(fakeApi(next, requests), options) };
}

const now = { "retry-after": "0" };

describe("a request", () => {
  it("keeps each value in its own path segment or query parameter", async () => {
    const { client, requests } = await answering([{ json: {} }]);
    const query = { tag: ["a&b=c", "é"], none: undefined, all: false };
    await client.request({ method: "POST", path: apiPath`/things/${"../x?y#z"}`, query, json: { a: 1 } });
    expect(requests[0]).toMatchObject({ path: "/v1/things/..%2Fx%3Fy%23z", json: { a: 1 } });
    expect([...requests[0].query]).toEqual([
      ["tag", "a&b=c"],
      ["tag", "é"],
      ["all", "false"],
    ]);
    expect(requests[0].headers["content-type"]).toBe("application/json");
    for (const segment of ["", ".", ".."]) expect(() => apiPath`/things/${segment}`).toThrow("not a valid name");
  });

  it("refuses a base address that is not HTTP", () => {
    expect(() => new HttpClient({ name: "The API", baseUrl: "ctrl:1280" })).toThrow(
      "must be an http:// or https:// URL",
    );
  });

  it.each([
    ["no reply", () => {}],
    ["a body that never ends", (_request, response) => response.write("{")],
  ])("times out on %s", async (_name, handler) => {
    const client = await clientOf(handler, { timeoutMs: 200 });
    await expect(client.request({ path: "/" })).rejects.toMatchObject({
      code: "unavailable",
      message: expect.stringContaining("200 ms"),
    });
  });

  it("stops when it is cancelled, even while it waits to retry", async () => {
    for (const reply of [undefined, 429]) {
      const stop = new AbortController();
      let count = 0;
      const client = await clientOf((_request, response) => {
        count++;
        if (reply) response.writeHead(reply, { "retry-after": "25" }).end();
        setTimeout(() => stop.abort(), 50);
      });
      await expect(client.request({ path: "/", signal: stop.signal })).rejects.toThrow(/aborted/);
      expect(count).toBe(1);
    }
  });

  it("names the address that nothing listens on", async () => {
    const port = await freePort();
    const client = new HttpClient({ name: "The API", baseUrl: `http://127.0.0.1:${port}` });
    await expect(client.request({ path: "/" })).rejects.toThrow(`Cannot reach The API at http://127.0.0.1:${port}`);
    expect(await isListening({ host: "localhost", port })).toBe(false);
  });

  it("can go to a Unix socket", async () => {
    const socketPath = newInstance().path("api.sock");
    const server = createServer((request, response) => response.end(request.headers.host)).listen(socketPath);
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const client = new HttpClient({ name: "The daemon", baseUrl: "http://daemon.sock", socketPath });
    expect((await client.request({ path: "/" })).text).toBe("daemon.sock");
  });

  it("trusts a private CA only when it is given", async () => {
    const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
    const keys = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
    const extensions = [new SubjectAlternativeNameExtension([{ type: "ip", value: "127.0.0.1" }])];
    const made = await X509CertificateGenerator.createSelfSigned(
      { name: "CN=test", keys, signingAlgorithm: algorithm, extensions },
      crypto,
    );
    const cert = made.toString("pem");
    const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
    const server = createTlsServer({ cert, key }, (_request, response) => response.end("secure")).listen(
      0,
      "127.0.0.1",
    );
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const options = { name: "The API", baseUrl: `https://127.0.0.1:${server.address().port}` };
    await expect(new HttpClient(options).request({ path: "/" })).rejects.toThrow(/self.signed/);
    expect((await new HttpClient({ ...options, tls: { ca: cert } }).request({ path: "/" })).text).toBe("secure");
  });
});

describe("a retry", () => {
  it.each([{ status: 503, headers: now }, { reset: true }])(
    "follows %j only where repeating is safe",
    async (failure) => {
      for (const [request, sent] of [
        [{}, 2],
        [{ method: "PUT", repeatable: true }, 2],
        [{ method: "POST" }, 1],
        [{ method: "DELETE" }, 1],
      ] as const) {
        const { client, requests } = await answering([failure, { json: {} }]);
        const outcome = await client.request({ path: "/", ...request }).then(
          () => "done",
          ({ code }) => code,
        );
        expect([outcome, requests.length]).toEqual([sent === 2 ? "done" : "unavailable", sent]);
      }
    },
  );

  it("follows a 429 for any method, four attempts at most", async () => {
    const { client, requests } = await answering([{ status: 429, headers: now }]);
    await expect(client.request({ method: "POST", path: "/" })).rejects.toMatchObject({ code: "unavailable" });
    expect(requests).toHaveLength(4);
  });

  it.each(["300", new Date(Date.now() + 3_600_000).toUTCString()])(
    "is left to the caller after a long Retry-After (%#)",
    async (wait) => {
      const { client, requests } = await answering([{ status: 429, headers: { "retry-after": wait } }]);
      await expect(client.request({ path: "/" })).rejects.toMatchObject({
        hint: expect.stringMatching(/^Try again in \d{3,4} s/),
      });
      expect(requests).toHaveLength(1);
    },
  );

  it("asks for a fresh credential once after a 401", async () => {
    const authorize = async (fresh: boolean) => ({ Authorization: fresh ? "new" : "old" });
    const { client, requests } = await answering([{ status: 401 }], { authorize });
    await expect(client.request({ path: "/" })).rejects.toMatchObject({ details: { status: 401 } });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual(["old", "new"]);
  });
});

describe("a reply", () => {
  it("that redirects is not followed, so the credential stays", async () => {
    const elsewhere: FakeRequest[] = [];
    const other = await listen(fakeApi(() => ({ json: {} }), elsewhere));
    onTestFinished(other.close);
    const { client } = await answering([{ status: 307, headers: { location: other.url } }], {
      headers: { "x-token": "t" },
    });
    await expect(client.request({ path: "/" })).rejects.toThrow("a redirect, which is never followed");
    expect(elsewhere).toEqual([]);
  });

  it("past the size limit is refused", async () => {
    const { client } = await answering([{ text: Buffer.alloc(LIMITS.responseBytes + 1) }]);
    await expect(client.request({ path: "/" })).rejects.toMatchObject({ code: "too_large" });
  });

  it("is shown without the secret that it echoes, even where it is cut", async () => {
    registerSecret("echoed-secret-value");
    const { client } = await answering([{ status: 400, text: `${"x".repeat(590)}echoed-secret-value` }]);
    const { code, message } = await client.request({ path: "/" }).catch((error) => error);
    expect([code, message.slice(-6)]).toEqual(["invalid_input", "xx****"]);
  });

  it("of the wrong shape says where, and an accepted status is returned", async () => {
    const { client } = await answering([{ json: { items: [{ id: 1 }] } }, { text: "<html>" }, { status: 404 }]);
    const schema = z.object({ items: z.array(z.object({ id: z.string() })) });
    await expect(client.json(schema, { path: "/" })).rejects.toThrow("unexpected reply at items[0].id");
    await expect(client.json(schema, { path: "/" })).rejects.toThrow("did not answer in JSON");
    expect((await client.request({ path: "/", accept: [404] })).status).toBe(404);
  });
});

describe("paging", () => {
  it("gathers every page, and stops at an empty one", async () => {
    const pages = [[1, 2], [3], []];
    expect(await allPages(async (index) => ({ items: pages[index], more: true }))).toEqual([1, 2, 3]);
  });

  it("refuses a list that never ends", async () => {
    await expect(allPages(async () => ({ items: [0], more: true }))).rejects.toMatchObject({ code: "too_large" });
  });
});
