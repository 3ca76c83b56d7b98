import { expect, test } from "vitest";
import { nginxListeners } from "../../../src/systems/host/nginx/listeners.js";
import { parseDump } from "../../../src/systems/host/nginx/syntax.js";
import { targetName } from "../../../src/systems/host/proxy-rows.js";
import { ruleFor } from "../../../src/systems/host/proxy-rules.js";
import { nginxDump } from "../../fakes/nginx.js";

// How servers and locations are chosen is held to nginx itself in test/real/host.test.ts.

const listenersOf = (main: string, files = {}) =>
  nginxListeners(parseDump(nginxDump({ "/etc/nginx/nginx.conf": main, ...files })).directives);

function fate({ rules }, path = "/x", host = "a.test") {
  const { outcome, checks = [], protectionUnknown } = ruleFor(rules, { host, path });
  const end = outcome.targets?.map(targetName).join(" ") ?? outcome.status ?? outcome.kind;
  return [end, ...checks, ...(protectionUnknown ? ["?"] : [])].join(", ");
}

const PASS = "proxy_pass http://127.0.0.1:3000;";
const BASIC = "auth_basic x; auth_basic_user_file users;";

test.each([
  ["proxy_pass https://App;", "app:443"],
  ["proxy_pass http://[::1]:81/v1/;", "[::1]:81"],
  ["proxy_pass http://unix:/run/a.sock:/v1/;", "unix:/run/a.sock"],
  ["proxy_pass http://pool;", "10.0.0.1:80 unix:/run/b.sock"],
  ["fastcgi_pass unix:/run/php.sock;", "unix:/run/php.sock"],
  ["set $app web; proxy_pass http://${app}:81$request_uri;", "web:81"],
  ["proxy_pass http://$arg_to;", "unknown"],
  [`if ($http_x = secret) { proxy_pass http://b; } ${PASS}`, "unknown"],
  [`if ($request_method = 'OPTIONS') { add_header A b; return 204; } ${PASS}`, "127.0.0.1:3000"],
  [`if ($scheme != "https") { return 301 https://$host; } ${PASS}`, "301"],
  [`rewrite ^/x /y last; ${PASS}`, "unknown"],
  [`rewrite ^/other /y last; ${PASS}`, "127.0.0.1:3000"],
  [`rewrite ^/(?=x) /y permanent; ${PASS}`, "unknown"],
  [`access_by_lua_block { if a then b("}") end -- it's }\n } ${PASS}`, "unknown"],
  ["try_files $uri /index.html;", "files"],
  ["try_files $uri @app;", "unknown"],
  [`error_page 502 = @app; ${PASS}`, "unknown"],
  [`error_page 502 /50x.html; ${PASS}`, "127.0.0.1:3000"],
  [`internal; ${PASS}`, "404"],
  [`deny all; ${PASS}`, "403"],
  [`${BASIC} auth_request /check; ${PASS}`, "127.0.0.1:3000, password, forwarded authentication"],
  [`auth_basic x; ${PASS}`, "127.0.0.1:3000"],
  [`${BASIC} satisfy any; allow 127.0.0.1; deny all; ${PASS}`, "127.0.0.1:3000, ?"],
  [`limit_except GET { ${BASIC} } ${PASS}`, "127.0.0.1:3000, ?"],
  [`${BASIC} return 200;`, "200"],
])("location / { %s } ends at %s", (body, expected) => {
  const [listener] = listenersOf(`http {
    upstream pool { server 10.0.0.1; server 10.0.0.2 down; server unix:/run/b.sock backup; }
    server { location / { ${body} } location @app { proxy_pass http://other; } } }`);
  expect(fate(listener)).toBe(expected);
});

test("includes are put in place, and each address has its own servers", () => {
  const listeners = listenersOf("http {\r\n include sites/*.conf; # not; this\r\n}\r\nstream { include /s; }", {
    "/etc/nginx/sites/b.conf": "server { listen 80; listen [::]:80; return 202; }",
    "/etc/nginx/sites/a.conf": "server { listen 80; listen [::]:80; listen unix:/a; return 201 'a; }#'; }",
    "/etc/nginx/sites/c.conf": "server { listen 127.0.0.1:80 ssl; return 203; }",
    "/etc/nginx/sites/off/d.conf": "server { listen 81; }",
    "/s": "server { listen 6000; proxy_pass localhost:7777; } server { listen 53 udp; proxy_pass a:53; }",
  });
  expect(listeners.map((own) => [own.addresses, own.port, own.tls, fate(own)])).toEqual([
    [["0.0.0.0", "::"], 80, false, "201"],
    [["127.0.0.1"], 80, true, "203"],
    [["0.0.0.0"], 6000, false, "localhost:7777"],
  ]);
});

test.each([
  ["http {\n a 'open;\n}", "nginx.conf:2"],
  ["http {\n\n include gone;\n}", "nginx.conf:3"],
  ["include nginx.conf;", "do not end"],
])("%j is refused with the place", (text, message) => {
  expect(() => listenersOf(text)).toThrow(message);
});
