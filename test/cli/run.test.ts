import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, test } from "vitest";
import { withPort } from "../../src/cli/run/port-flags.js";
import { accepts } from "../real/support/process.js";
import { newGateway } from "../support/gateway.js";
import { BIN } from "../support/instance.js";

const SCRIPTS = { dev: "tsc && cross-env A=1 vite", fixed: "astro dev --port 4321", start: "node server.js" };

test.each([
  ["vite", "--port 4000 --strictPort"],
  ["npx -y vite@6 preview", "--port 4000 --strictPort"],
  ["node node_modules/vite/bin/vite.js", "--port 4000 --strictPort"],
  ["npm run dev", "-- --port 4000 --strictPort"],
  ["npm run dev -- --open", "--port 4000 --strictPort"],
  ["pnpm dev", "--port 4000 --strictPort"],
  ["uv run flask --app shop run", "--port 4000"],
  ["/usr/bin/python3 manage.py runserver", "4000"],
  ["python -m http.server", "4000"],
  ["bundle exec jekyll serve", "--port 4000"],
  ["mkdocs serve", "--dev-addr 127.0.0.1:4000"],
  ["npm start", ""],
  ["next dev", ""],
  ["vite build", ""],
  ["echo vite", ""],
])("%s is given its port with %j", (command, added) => {
  const argv = `${command} ${added}`.trim().split(" ");
  expect(withPort(command.split(" "), 4000, SCRIPTS)).toEqual({ argv, port: 4000 });
});

test.each([
  ["vite --port=5173", 5173],
  ["next dev -p 3001", 3001],
  ["npm run fixed", 4321],
  ["python manage.py runserver 127.0.0.1:8001", 8001],
])("%s keeps the port that it names", (command, port) => {
  expect(withPort(command.split(" "), 4000, SCRIPTS)).toEqual({ argv: command.split(" "), port });
});

const SERVER = `
  process.on("SIGINT", () => process.exit(7));
  require("http").createServer((_, response) => response.end(process.env.NETWRIGHT_URL))
    .listen(process.env.PORT, "127.0.0.1", () => console.log("up on", process.env.PORT));`;

test("run routes a name while its command runs, however that ends", async () => {
  const { instance, agent, send, httpPort } = await newGateway();
  const routed = async () => (await agent.call("list_services")).items.map(({ host }) => host);
  function start(...command) {
    const child = spawn(process.execPath, [BIN, "run", "shop", "--", ...command], { env: instance.env });
    instance.beforeRemoval(() => child.kill("SIGKILL"));
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
    const port = () => /up on (\d+)/.exec(output)?.[1];
    const up = () => expect.poll(port).toBeDefined();
    return { child, up, port, output: () => output, status: once(child, "close").then(([code]) => code) };
  }

  const first = start(process.execPath, "-e", SERVER);
  await first.up();
  const url = `http://shop.localhost:${httpPort}/`;
  expect([first.output(), (await send("shop.localhost")).text]).toEqual([expect.stringContaining(url), url]);
  first.child.kill("SIGINT");
  expect([await first.status, await routed()]).toEqual([7, []]);

  const missing = start("no-such-program");
  expect([await missing.status, await routed()]).toEqual([127, []]);
  expect(missing.output()).toContain("no-such-program could not be started");

  const killed = start("sh", "-c", '"$0" -e "$1"; true', process.execPath, SERVER);
  await killed.up();
  killed.child.kill("SIGKILL");
  await expect.poll(routed).toEqual([]);
  await expect.poll(() => accepts(Number(killed.port()))).toBe(false);

  await agent.call("add_service", { host: "shop.localhost", port: 3000 });
  const refused = start("true");
  expect([await refused.status, await routed()]).toEqual([1, ["shop.localhost"]]);
  expect(refused.output()).toContain("shop.localhost is already routed, to localhost:3000");
});
