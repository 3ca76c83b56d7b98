import { Failure, toFailure } from "../../../errors.js";
import { parseDuration } from "../../../formats/duration.js";
import { mayHaveArrived, reasonGiven } from "../../../http/client.js";
import { fileStamp, readText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { readIdentityFile, readIdentityParts } from "../enrollment/identity-file.js";
import { zitiSettings } from "../settings.js";
import { parseCertificates, toPem } from "./certificates.js";
import { type Access, Controller, LoginFailure, MANAGEMENT_API } from "./controller.js";
import type { Credential } from "./login.js";

/**
 * Whether a write is known not to have been carried out. A 429 leaves that open: a follower answers it when the leader
 * is slow to confirm a write that it has already passed on.
 */
function didNotHappen(failure: Failure): boolean {
  const { status } = failure.details;
  if (failure instanceof LoginFailure) return true;
  if (status === undefined) return !mayHaveArrived(failure);
  return status === 503 && reasonGiven(failure).includes("CLUSTER_NO_LEADER");
}

/** The last failure's code and status, with whatever else the earlier ones say about the request. */
function withEarlierDetails(last: Failure, earlier: readonly Failure[], message = last.message): Failure {
  const others = earlier.flatMap(({ details: { status: _status, errno: _errno, ...rest } }) => Object.entries(rest));
  return Object.assign(last, { message, details: { ...Object.fromEntries(others), ...last.details } });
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
    const controllers = new Set([this.#current, ...this.#controllers]);
    for (const controller of controllers) {
      try {
        const result = await work(controller);
        this.#current = controller;
        return result;
      } catch (error) {
        const failure = toFailure(error);
        const movesOn = failure.code === "unavailable" && !signal?.aborted && (!writes || didNotHappen(failure));
        if (!movesOn || controllers.size === 1) throw withEarlierDetails(failure, failures);
        failures.push(failure);
      }
    }
    const message = `No controller could serve the request. ${failures.map((failure) => failure.message).join(" ")}`;
    throw withEarlierDetails(failures.at(-1) ?? new Failure("unavailable", message), failures, message);
  }
}

async function credentialOf(instance: Instance, fresh: boolean): Promise<Credential> {
  const { username, password, jwt } = zitiSettings(instance);
  if (jwt) return { method: "ext-jwt", jwt: await resolveSecret(instance, jwt, { fresh }) };
  if (!username || !password) return { method: "cert" };
  return { method: "password", username, password: await resolveSecret(instance, password, { fresh }) };
}

export async function readAuthorities(path: string, source: string): Promise<string> {
  const file = await readText(path);
  if (!file) throw new Failure("not_configured", `${source} names ${path}, which does not exist.`);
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
      ca: ca ? await readAuthorities(instance.path(ca), "ziti.ca") : file?.ca?.pem,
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
