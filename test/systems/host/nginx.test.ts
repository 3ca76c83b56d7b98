import { expect, test } from "vitest";
import { accessFrom } from "../../../src/systems/host/address-lists.js";
import { nginxListeners } from "../../../src/systems/host/nginx/listeners.js";
import { parseDump } from "../../../src/systems/host/nginx/syntax.js";
import { ruleFor, targetName } from "../../../src/systems/host/proxy-rules.js";
import { nginxDump } from "../../fakes/nginx.js";

// How servers and locations are chosen is held to nginx itself in test/real/host.test.ts.

const listenersOf = (main: string, files = {}) =>
  nginxListeners(parseDump(nginxDump({ "/etc/nginx/nginx.conf": main, ...files })).directives);

function fate({ rules }, callers = []) {
  const rule = ruleFor(rules, { host: "a.test", path: "/x" });
  const { outcome } = rule;
  const { refused, checks, protectionUnknown } = accessFrom(rule, callers);
  if (refused) return "403";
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
  [`${BASIC} auth_request /check; ${PASS} location = /check { }`, "127.0.0.1:3000, password, forwarded authentication"],
  [`auth_basic x; ${PASS}`, "127.0.0.1:3000"],
  [`${BASIC} satisfy any; allow 127.0.0.1; deny all; ${PASS}`, "127.0.0.1:3000, ?"],
  [`limit_except GET { ${BASIC} } ${PASS}`, "127.0.0.1:3000, ?"],
  [`${BASIC} return 200;`, "200"],
  [`if ($http_user_agent ~* "bot|crawl") { return 403; } ${PASS}`, "127.0.0.1:3000, ?"],
  [`if (-f /maintenance) { return 503; } ${BASIC} ${PASS}`, "127.0.0.1:3000, password, ?"],
  [`if ($request_method !~ ^(GET|POST)$) { return 405; } ${PASS}`, "127.0.0.1:3000"],
  [`if ($request_method = POST) { proxy_pass http://b; } ${PASS}`, "unknown"],
  [`if ($http_origin) { add_header A b; set $cors 1; } ${PASS}`, "127.0.0.1:3000"],
  [`set $bad 0; if ($args ~ union) { set $bad 1; } if ($bad = 1) { return 403; } ${PASS}`, "127.0.0.1:3000, ?"],
  [
    `set $t ""; if ($scheme = https) { set $t S; } if ($arg_a) { set $t "\${t}A"; } if ($t = S) { return 301 /; } ${PASS}`,
    "127.0.0.1:3000",
  ],
  [`if ($cookie_a = "") { rewrite ^ https://login.test/ redirect; } ${PASS}`, "127.0.0.1:3000, ?"],
  [`if ($uri ~ ^/x) { return 404; } ${PASS}`, "404"],
  [`if ($host !~ \\.test$) { return 444; } ${PASS}`, "127.0.0.1:3000"],
  ["set $to a; if ($arg_b) { set $to b; } proxy_pass http://$to;", "unknown"],
  [`error_page 418 = @app; if ($arg_b) { return 418; } ${PASS}`, "unknown, ?"],
])("location / { %s } ends at %s", (body, expected) => {
  const [listener] = listenersOf(`http {
    upstream pool { server 10.0.0.1; server 10.0.0.2 down; server unix:/run/b.sock backup; }
    server { location / { ${body} } location @app { proxy_pass http://other; } } }`);
  expect(fate(listener)).toBe(expected);
});

test.each([
  ["allow 192.168.0.0/16; deny all;", "403"],
  ["allow 127.0.0.0/8; deny all;", "127.0.0.1:3000"],
  ["deny 127.0.0.1; allow all;", "403"],
  ["deny 10.0.0.0/8;", "127.0.0.1:3000"],
  [`${BASIC} allow ::1; allow 127.0.0.1; deny all;`, "127.0.0.1:3000, password"],
  [`${BASIC} satisfy any; allow 192.168.0.0/16; deny all;`, "127.0.0.1:3000, password"],
  [`${BASIC} satisfy any; allow 192.168.0.0/16;`, "127.0.0.1:3000, password"],
  [`${BASIC} satisfy any; allow 127.0.0.1; deny all;`, "127.0.0.1:3000"],
  ["set_real_ip_from 127.0.0.1; allow 192.168.0.0/16; deny all;", "127.0.0.1:3000, ?"],
  ["set_real_ip_from 10.0.0.0/8; allow 192.168.0.0/16; deny all;", "403"],
])("behind a connector on 127.0.0.1, %s gives %s", (lines, expected) => {
  const [listener] = listenersOf(`http { server { location / { ${lines} ${PASS} } } }`);
  expect(fate(listener, ["127.0.0.1"])).toBe(expected);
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
