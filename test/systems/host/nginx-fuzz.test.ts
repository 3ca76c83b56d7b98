import fc from "fast-check";
import { expect, test } from "vitest";
import { Failure } from "../../../src/errors.js";
import { nginxListeners } from "../../../src/systems/host/nginx/listeners.js";
import { parseDump } from "../../../src/systems/host/nginx/syntax.js";
import { nginxDump } from "../../fakes/nginx.js";
import { damaged, fuzzRuns } from "../../support/fuzz.js";

const SAMPLE = nginxDump({
  "/n/nginx.conf": "http { upstream p { server a:1; } include s/*; } stream { server { listen 1; proxy_pass a:2; } }",
  "/n/s/a": `server { listen [::]:80 ssl; server_name .a.test ~^b(.*)$; if ($host = a) { return 301; }
    location ^~ /a/ { location ~* "\\.x{2}$" { set $b c; proxy_pass http://\${b}/; } try_files $uri @p; }
    location @p { content_by_lua_block { a("}") } } }`,
});

test("a damaged configuration gives rules that take every request, or an error that names the cause", () => {
  const property = fc.property(damaged([SAMPLE], ["{", "}", ";", "#", "$", "include ", "location "]), (text) => {
    let listeners = [];
    try {
      listeners = nginxListeners(parseDump(text).directives);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
    }
    for (const { rules } of listeners) {
      expect(rules.some(({ host, path, exact, conditions }) => host + path === "*/" && !exact && !conditions[0])).toBe(
        true,
      );
    }
  });
  fc.assert(property, fuzzRuns(300));
});
