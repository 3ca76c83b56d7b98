// Configurations for the real nginx and Caddy. Each backend from 9101 up answers with its own port.

export const PORTS = { nginx: 8181, caddy: 8282, admin: 2919, redis: 7777, postgres: 7778, auth: 9100 };

const to = (backend: number, path = "") => `proxy_pass http://127.0.0.1:${9100 + backend}${path};`;

export const nginxConfig = (dir: string) => `
user root root; daemon off; pid ${dir}/nginx.pid; error_log stderr;
events {}
http {
  access_log off;
  ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${dir}/${kind};`).join(" ")}
  upstream pool { server 127.0.0.1:9108; server 127.0.0.1:9109 down; }
  include sites/*.conf;
}`;

const listen = `listen 127.0.0.1:${PORTS.nginx}`;

export const NGINX_SITES = `
server { ${listen}; server_name app.example.com;
  location / { ${to(1)} }
  location = /api { ${to(2)} }
  location /api/ { ${to(3, "/")} location ~ \\.json$ { ${to(9)} } }
  location ^~ /static { ${to(4)} }
  location /static/live { ${to(5)} }
  location ~* \\.PHP$ { ${to(6)} }
  location /admin/ { auth_basic "staff"; auth_basic_user_file users; ${to(7)}
    location /admin/open { auth_basic off; proxy_pass http://pool; } }
}
server { ${listen} default_server; location /api { ${to(2)} } location /static { deny all; } return 444; }
server { ${listen}; server_name *.example.com;
  auth_request /check;
  location = /check { internal; ${to(0)} }
  location / { ${to(2)} }
  location /api/v1 { auth_request off; set $port 9103; proxy_pass http://127.0.0.1:$port; }
  location ~ ^/static/(live|x) { return 403; }
}
server { ${listen}; server_name .eu.example.com;
  if ($host = eu.example.com) { return 301 https://$host$request_uri; }
  location /api { rewrite ^/api/(.*) /$1 break; ${to(4)} }
  location /admin { if ($http_x_beta) { ${to(5)} } ${to(6)} }
  location /static { proxy_set_header Host app.example.com; proxy_pass http://127.0.0.1:${PORTS.caddy}/api; }
}
server { ${listen}; server_name www.* "~^shop\\d+\\.test$"; rewrite ^/admin / permanent; location / { ${to(5)} }
  if ($http_user_agent ~* bot) { return 403; }
  location /api { allow 192.168.0.0/16; deny all; ${to(2)} }
  location /api/v1 { satisfy any; allow 192.168.0.0/16; deny all; auth_basic x; auth_basic_user_file users; ${to(3)} }
  location /static { satisfy any; allow 127.0.0.1; deny all; auth_basic x; auth_basic_user_file users; ${to(4)} }
  location /x { set $no ""; if ($uri ~ \\.php$) { return 404; } if ($arg_a) { set $no 1; } if ($no) { return 403; } ${to(6)} }
}
server { ${listen}; server_name data.test;
  location /cache { proxy_pass http://127.0.0.1:${PORTS.redis}; }
  location / { return 404; }
}`;

const via = (backend: number) => `127.0.0.1:${9100 + backend}`;

export const CADDYFILE = `{
  admin 127.0.0.1:${PORTS.admin}
  auto_https off
  default_bind 127.0.0.1
}
http://app.example.com:${PORTS.caddy} {
  encode gzip
  header /static/* Cache-Control max-age=60
  basicauth /admin/* {
    staff $2b$04$abcdefghijklmnopqrstuuLjyK.qSV7gDSk.M4zvR8B0y7KPioxNe
  }
  handle_path /api/* {
    reverse_proxy /v1/* ${via(2)}
    reverse_proxy ${via(3)}
  }
  handle /static* {
    respond /static/live/* 403
    reverse_proxy ${via(4)}
  }
  handle {
    @php path *.php
    reverse_proxy @php ${via(6)}
    reverse_proxy ${via(1)}
  }
}
http://*.example.com:${PORTS.caddy} {
  @private not path /static/* /api
  forward_auth @private ${via(0)} {
    uri /check
    copy_headers X-User
  }
  @json path_regexp ^/api/.*\\.json$
  reverse_proxy @json ${via(7)}
  reverse_proxy ${via(5)}
}
http://shop1.test:${PORTS.caddy}, http://www.test:${PORTS.caddy} {
  @beta {
    path /admin*
    header X-Beta 1
  }
  @robot header User-Agent *bot*
  @far {
    path /x*
    not remote_ip 192.168.0.0/16
  }
  route {
    abort @robot
    respond @far 403
    reverse_proxy /x* ${via(3)}
    reverse_proxy @beta ${via(9)}
    reverse_proxy /*/x.php ${via(2)}
    reverse_proxy /api* ${via(8)}
    redir /static/* /
  }
}
http://:${PORTS.caddy} {
  reverse_proxy /api ${via(9)}
}
http://data.test:${PORTS.caddy} {
  reverse_proxy 127.0.0.1:${PORTS.postgres}
}
`;

export const HOSTS =
  "app.example.com app.example.com app.example.com b.example.com a.b.example.com eu.example.com x.eu.example.com www.test shop1.test other.test".split(
    " ",
  );
export const STARTS = [
  "",
  "/api",
  "/api/v1",
  "/API",
  "/static",
  "/static/live",
  "/admin",
  "/admin/open",
  "/%61pi",
  "/x",
];
export const ENDS = ["", "/", "x", "/x.php", "/a/b.json", "//x"];
