import { expect, test } from "vitest";
import { pathForBackend } from "../../src/gateway/builtin/backend-path.js";
import { throughGateway } from "../../src/gateway/builtin/redirects.js";

const HOOK = [{ prefix: "/hook" }];

test.each([
  ["/", [], "/files/..%2Fshared%2Fa.txt", "unchanged"],
  ["/", [], "/a/../b/./c", "unchanged"],
  ["/", HOOK, "/files/..%5Cshared", "unchanged"],
  ["/api", [], "/api/files/%2e%2e%2Fa.txt", "unchanged"],
  ["/", HOOK, "/hook/..%2Fx", "/x"],
  ["/", HOOK, "/a%2Fb/../hook", "/a/hook"],
  ["/", HOOK, "/a%2Fb/../x/..%2F%68ook", "/a/hook"],
  ["/api", [], "/admin/..%2Fapi/x", "/api/x"],
  ["/api", [], "/api/a%2Fb/../../x", "/api/x"],
])("on the route %s, with %j protected below it, %s goes on as %s", (prefix, protectedBelow, path, sent) => {
  expect(pathForBackend({ prefix, protectedBelow }, path)).toBe(sent === "unchanged" ? path : sent);
});

test("a stripped prefix leaves the rest of the path as it was sent", () => {
  const route = { prefix: "/api", strippedPrefix: "/api", protectedBelow: [] };
  expect(pathForBackend(route, "/api/files/..%2Fa.txt")).toBe("/files/..%2Fa.txt");
});

test.each([
  ["/login?next=/a", {}, "/app/login?next=/a"],
  ["/app/login", {}, "/app/login"],
  ["/application", {}, "/app/application"],
  ["next", {}, "next"],
  ["?page=2", {}, "?page=2"],
  ["http://inner:1", {}, "http://a.test:8080/app/"],
  ["//INNER:1/x#y", {}, "http://a.test:8080/app/x#y"],
  ["http://127.0.0.1:3000/x", { secure: true }, "https://a.test:8080/app/x"],
  ["http://a.test:8080/x", {}, "http://a.test:8080/app/x"],
  ["https://inner:1/x", {}, "https://a.test:8080/app/x"],
  ["http://inner:1/x", { proxied: true }, "/app/x"],
  ["http://inner:1//example.com", { proxied: true, strippedPrefix: undefined }, "/.//example.com"],
  ["http://localhost:4000/x", {}, "http://localhost:4000/x"],
  ["https://example.com/?back=http://inner:1/", {}, "https://example.com/?back=http://inner:1/"],
  ["myapp://done", {}, "myapp://done"],
])("a redirect to %s, for a request with %j, leads to %s", (location, request, expected) => {
  const disguise = { host: "a.test:8080", hostHeader: "inner:1", strippedPrefix: "/app", ...request };
  expect(throughGateway(location, disguise, { host: "localhost", port: 3000, tls: false })).toBe(expected);
});
