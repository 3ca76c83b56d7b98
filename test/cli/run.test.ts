import { expect, test } from "vitest";
import { withPort } from "../../src/cli/run/port-flags.js";
import { newInstance } from "../support/instance.js";

const SCRIPTS = { dev: "tsc && cross-env A=1 vite", fixed: "astro dev --port 4321", start: "node server.js" };

test.each([
  ["vite", "--port 4000 --strictPort"],
  ["npx -y vite@6 preview", "--port 4000 --strictPort"],
  ["node node_modules/vite/bin/vite.js", "--port 4000 --strictPort"],
  ["npm run dev", "-- --port 4000 --strictPort"],
  ["npm run dev -- --open", "--port 4000 --strictPort"],
  ["npx vinext dev", "--port 4000"],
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

test("a name that no host can have is refused before anything starts", async () => {
  const { code, stderr } = await newInstance().cli("run", "my app", "--", "true");
  expect([code, stderr]).toEqual([1, expect.stringContaining('"my app" cannot be a host name')]);
});
