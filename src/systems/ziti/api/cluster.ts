import { Failure, toFailure } from "../../../errors.js";
import { parseDuration } from "../../../formats/duration.js";
import { fileStamp, readText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { readIdentityFile, readIdentityParts } from "../enrollment/identity-file.js";
import { zitiSettings } from "../settings.js";
import { parseCertificates, toPem } from "./certificates.js";
import { type Access, Controller, LoginFailure, MANAGEMENT_API } from "./controller.js";
import type { Credential } from "./login.js";

const NEVER_CONNECTED = new Set(["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"]);

/** Whether a request is known not to have been carried out. A timeout or a cut connection leaves that open. */
function didNotHappen(failure: Failure): boolean {
  const { errno, status } = failure.details;
  if (failure instanceof LoginFailure || NEVER_CONNECTED.has(String(errno))) return true;
  return status === 429 || (status === 503 && failure.message.includes("CLUSTER_NO_LEADER"));
}

/** The controllers of one network. Requests stay with the one that last answered. */
export class Cluster {
  readonly #controllers: Controller[];
  #current: Controller;

  constructor(origins: readonly string[], access: Access) {
    this.#controllers = origins.map((origin) => new Controller(origin, access));
    const [first] = this.#controllers;
    if (!first) throw new Failure("not_configured", "The identity file names no controller (ztAPI).");
    this.#current = first;
  }

  get current(): Controller {
    return this.#current;
  }

  /** A read moves on from any controller that is unavailable; a write, only when it did not happen there. */
  async send<T>(
    { writes, signal }: { writes: boolean; signal?: AbortSignal },
    work: (controller: Controller) => Promise<T>,
  ): Promise<T> {
    const failures: Failure[] = [];
    for (const controller of new Set([this.#current, ...this.#controllers])) {
      try {
        const result = await work(controller);
        this.#current = controller;
        return result;
      } catch (error) {
        const failure = toFailure(error);
        const movesOn = failure.code === "unavailable" && !signal?.aborted && (!writes || didNotHappen(failure));
        if (!movesOn || this.#controllers.length === 1) throw failure;
        failures.push(failure);
      }
    }
    const reasons = failures.map(({ message }) => message).join(" ");
    throw new Failure("unavailable", `No controller could serve the request. ${reasons}`, failures.at(-1)?.hint);
  }
}

async function credentialOf(instance: Instance, fresh: boolean): Promise<Credential> {
  const { username, password, jwt } = zitiSettings(instance);
  if (jwt) return { method: "ext-jwt", jwt: await resolveSecret(instance, jwt, { fresh }) };
  if (!username || !password) return { method: "cert" };
  return { method: "password", username, password: await resolveSecret(instance, password, { fresh }) };
}

async function readAuthorities(path: string): Promise<string> {
  const file = await readText(path);
  if (!file) throw new Failure("not_configured", `ziti.ca names ${path}, which does not exist.`);
  return toPem(parseCertificates(file.text, path));
}

/** The controllers of the settings, or else those of the identity file. */
export async function controllerOrigins(instance: Instance): Promise<string[]> {
  const { controllers, identity } = zitiSettings(instance);
  if (controllers.length > 0 || !identity) return controllers;
  return (await readIdentityFile(instance.path(identity))).controllers;
}

interface OpenedCluster {
  cluster: Cluster;
  /** The identity file, the files that it names, and the CA file. */
  files: string[];
  stamp: string;
}

async function stampOf(files: readonly string[]): Promise<string> {
  return (await Promise.all(files.map(fileStamp))).join();
}

async function openCluster(instance: Instance): Promise<OpenedCluster> {
  const { identity, ca, login, fingerprint, timeout } = zitiSettings(instance);
  const named = identity ? await readIdentityParts(instance.path(identity)) : undefined;
  const paths = [
    ca && instance.path(ca),
    named?.path,
    named?.key.file?.path,
    named?.cert.file?.path,
    named?.ca?.file?.path,
  ];
  const files = paths.flatMap((path) => path || []);
  // Taken before the content is read, so that a save in between is noticed by the next call.
  const stamp = await stampOf(files);
  const file = named && (await readIdentityFile(named.path));
  const cluster = new Cluster(await controllerOrigins(instance), {
    base: MANAGEMENT_API,
    login,
    fingerprint,
    tls: {
      ca: ca ? await readAuthorities(instance.path(ca)) : file?.ca?.pem,
      cert: file?.cert.pem,
      key: file?.key.pem,
    },
    timeoutMs: parseDuration(timeout) ?? 0,
    credential: (fresh) => credentialOf(instance, fresh),
  });
  return { cluster, files, stamp };
}

const latest = perInstance((): { opened?: OpenedCluster } => ({}));

/** The instance's cluster. It is opened again when its certificate has been renewed or its CA file replaced. */
export async function clusterOf(instance: Instance): Promise<Cluster> {
  const slot = latest(instance);
  const known = slot.opened;
  if (known && known.stamp === (await stampOf(known.files))) return known.cluster;
  const opened = await openCluster(instance);
  // Calls that run side by side share one cluster, and so one login.
  if (slot.opened?.stamp !== opened.stamp) slot.opened = opened;
  return slot.opened.cluster;
}
