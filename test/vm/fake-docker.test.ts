// The fake Docker says nothing that the real engine does not. It may leave out what netwright does not read.

import { once } from "node:events";
import { get } from "node:http";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { tarEntries } from "../../src/systems/host/containers/tar.js";
import { startDocker as startFake } from "../fakes/docker.js";
import { newInstance } from "../support/instance.js";
import { startDocker as startReal } from "./support/real-docker.js";

const files = {
  "/srv/sites/a.conf": "text",
  "/srv/sites/link.conf": { link: "../other/b.conf" },
  [`/srv/sites/${"long".repeat(23)}.conf`]: "more",
  "/srv/other/b.conf": "linked",
  "/srv/folder-link": { link: "other" },
};
const PATHS = ["sites", "sites/a.conf", "sites/link.conf", "folder-link", "folder-link/b.conf", "none"];

const sorted = (list: object[]) =>
  list.toSorted((a, b) =>
    JSON.stringify(Object.entries(a).toSorted()).localeCompare(JSON.stringify(Object.entries(b).toSorted())),
  );

async function answersOf(start: typeof startFake) {
  const instance = newInstance();
  const docker = await start(instance);
  const ports = ["8080:80", "127.0.0.1:5353:53/udp", "81"];
  const front = docker.run("front", "nginx:1.27", {
    ports,
    network: ["shop", "more"],
    aliases: ["www"],
    service: "web",
    env: ["A=b"],
    files,
  });
  const ids = [
    front,
    docker.run("cache", "redis:7", {
      command: "docker-entrypoint.sh redis-server --port 7777",
      network: "more",
      pulledSince: true,
    }),
    docker.run("joined", "my/app", { network: `container:${front}` }),
    docker.run("on-host", "my/app", { network: "host" }),
    docker.run("plain", "my/app"),
  ];
  docker.run("old", "mongo", { state: "exited" });

  const fetched = async (path: string) => {
    const [response] = await once(get({ socketPath: instance.path("docker.sock"), path }), "response");
    return { status: response.statusCode, bytes: await buffer(response) };
  };
  const json = async (path: string) => {
    // Ids and times differ from run to run.
    const text = String((await fetched(path)).bytes).replaceAll(/\b([\da-f]{64}|[\da-f]{12})\b/g, "ID");
    return JSON.parse(text, (key, value) => (key === "Created" || String(value).startsWith("Up ") ? undefined : value));
  };
  const archive = async (path: string) => {
    const { status, bytes } = await fetched(`/containers/${front}/archive?path=/srv/${path}`);
    return [
      path,
      status,
      status === 200 ? sorted(tarEntries(bytes).map((entry) => ({ ...entry, bytes: String(entry.bytes) }))) : [],
    ];
  };
  return {
    list: (await json("/containers/json")).map((own) => ({ ...own, Ports: sorted(own.Ports) })),
    details: await Promise.all(ids.map((id) => json(`/containers/${id}/json`))),
    archives: await Promise.all(PATHS.map(archive)),
    missing: await json("/containers/none/json"),
  };
}

test("the fake's list, details and archives are the real engine's", async () => {
  expect(await answersOf(startReal)).toMatchObject(await answersOf(startFake));
});
