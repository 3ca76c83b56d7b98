import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { fakeApi, type FakeReply } from "../support/network.js";
import { ZitiCluster } from "./ziti-cluster.js";
import { detailOf, manage, ok, pageOf } from "./ziti-management.js";
import { newZitiPki } from "./ziti-pki.js";
import { externalIdOf, issuerOf, type ZitiRequest, ZitiSessions } from "./ziti-sessions.js";
import { Refusal, ZitiStore } from "./ziti-store.js";

export const ZITI_PASSWORD = "correct-horse-battery";

export interface ZitiController {
  url: string;
  requests: ZitiRequest[];
  /** Answers in place of the controller when it returns a reply. `carryOut` runs the request as usual. */
  intercept?: (
    request: ZitiRequest,
    carryOut: () => Promise<FakeReply>,
  ) => FakeReply | undefined | Promise<FakeReply | undefined>;
  close(): Promise<void>;
}

export interface ZitiOptions {
  /** More than one makes a cluster, which takes only OIDC logins. */
  controllers?: number;
  oidc?: boolean;
  rsa?: boolean;
}

export interface WriteFailure {
  status?: number;
  lands?: "now" | "later";
  times?: number;
  matches?: (request: ZitiRequest) => boolean;
}

/** An OpenZiti network: controllers on loopback TLS ports that share one store, with an admin named "admin". */
export class FakeZiti {
  controllers: ZitiController[] = [];
  store = new ZitiStore((claims) => this.pki.server.signJwt({ iss: this.url, ...claims }));
  sessions = new ZitiSessions(this.store);
  cluster = new ZitiCluster();
  /** A version that starts with v1 has the ways of 1.6. */
  version = "v2.0.0";
  /** The requests that were carried out or refused, with their replies. */
  exchanges: { request: ZitiRequest; reply: FakeReply }[] = [];
  /** Of the certificates that it issues, in days from now. */
  validity: [number, number] = [-1, 365];
  pki: Awaited<ReturnType<typeof newZitiPki>>;
  #oidc: boolean;
  #failWrite?: (request: ZitiRequest) => Promise<FakeReply | undefined>;

  static async start({ controllers = 1, oidc = controllers > 1, rsa }: ZitiOptions = {}) {
    const ziti = new FakeZiti();
    ziti.pki = await newZitiPki({ rsa });
    ziti.#oidc = oidc;
    for (let count = 0; count < controllers; count++) ziti.controllers.push(await ziti.#listen());
    for (const [index, { url }] of ziti.controllers.entries())
      ziti.cluster.add(`ctrl${index + 1}`, url.replace("https://", "tls:"), { leader: index === 1 });
    const admin = ziti.store.add("identities", { name: "admin", isAdmin: true, isDefaultAdmin: true });
    ziti.store.add("authenticators", {
      identityId: admin.id,
      method: "updb",
      username: "admin",
      password: ZITI_PASSWORD,
    });
    return ziti;
  }

  get url() {
    return this.controllers[0].url;
  }

  /** The `ziti` section of a netwright.yaml that logs in as the admin. It needs no other file. */
  get settings() {
    const fingerprint = new X509Certificate(this.pki.root.cert).fingerprint256;
    return {
      controllers: this.controllers.map(({ url }) => url),
      username: "admin",
      password: ZITI_PASSWORD,
      fingerprint,
    };
  }

  /** An enrolled router that is online. */
  addRouter(name: string, fields: object = {}) {
    return this.store.add("edge-routers", { name, isVerified: true, isOnline: true, ...fields });
  }

  /** What a tunneler does when it binds a service. */
  host(service: string, router: string) {
    const [serviceId, routerId] = [
      this.store.named("services", service).id,
      this.store.named("edge-routers", router).id,
    ];
    return this.store.add("terminators", { serviceId, routerId });
  }

  /**
   * Answers the next write with an error, as an overloaded cluster does, and stores it all the same: at once, or with
   * `lands: "later"` when the returned function is called. `times` also refuses that many repeats, counting the first.
   */
  failWrite({ status = 503, lands = "now", times = 1, matches = () => true }: WriteFailure = {}) {
    const { reply } = new Refusal(status, { 429: "SERVER_TOO_MANY_REQUESTS", 503: "TIMEOUT" }[status] ?? "UNHANDLED");
    let first: ZitiRequest | undefined;
    const land = () => this.#carryOut(first);
    this.#failWrite = async (request) => {
      if (request.method === "GET" || /authenticate$|^\/oidc/.test(request.path) || !matches(request)) return undefined;
      if (--times === 0) this.#failWrite = undefined;
      first ??= request;
      if (lands === "now" && first === request) await land();
      return reply;
    };
    return land;
  }

  async close() {
    await Promise.all(this.controllers.map((controller) => controller.close()));
  }

  async #listen(): Promise<ZitiController> {
    const { server: own, signer } = this.pki;
    const tls = { cert: own.cert + signer.cert, key: own.key, requestCert: true, rejectUnauthorized: false };
    const peers = new WeakMap();
    const server = createServer(tls, (incoming, response) => {
      // Node gives a socket's peer certificate only once.
      if (!peers.has(incoming.socket)) peers.set(incoming.socket, incoming.socket.getPeerX509Certificate());
      const answer = async (request: ZitiRequest) => {
        request.peer = peers.get(incoming.socket);
        const carryOut = () => this.#carryOut(request);
        return (await controller.intercept?.(request, carryOut)) ?? (await this.#failWrite?.(request)) ?? carryOut();
      };
      fakeApi(answer, controller.requests)(incoming, response);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const controller: ZitiController = {
      url: `https://127.0.0.1:${server.address().port}`,
      requests: [],
      close: () =>
        new Promise((done) => {
          server.close(() => done());
          server.closeAllConnections();
        }),
    };
    return controller;
  }

  async #carryOut(request: ZitiRequest) {
    const reply = await this.#route(request).catch((error) =>
      error instanceof Refusal ? error.reply : { status: 500, text: error.stack },
    );
    this.exchanges.push({ request, reply: structuredClone(reply) });
    return reply;
  }

  async #route(request: ZitiRequest): Promise<FakeReply> {
    const clustered = this.controllers.length > 1;
    if (request.path === "/.well-known/est/cacerts") return { text: this.pki.bundle };
    if (request.path.startsWith("/oidc/") && this.#oidc) return this.sessions.oidc(request, this.version);
    const [, api, path] = /^\/(edge\/management|edge\/client|fabric)\/v1(\/.*)$/.exec(request.path) ?? [];
    if (!api) throw new Refusal(404, "NOT_FOUND");
    if (path === "/version") {
      return ok({
        version: this.version,
        capabilities: [this.#oidc && "OIDC_AUTH", clustered && "HA_CONTROLLER"].filter(Boolean),
      });
    }
    if (path === "/authenticate" && !clustered) return this.sessions.legacy(request);
    if (path === "/enroll" && api === "edge/client") return this.#enroll(request);
    const identity = this.sessions.identityOf(request);
    if (path === "/current-identity") return ok(detailOf(this.store, "identities", identity));
    if (path.startsWith("/current-identity/authenticators")) return this.#ownAuthenticators(identity, path, request);
    // The controller answers some lacks of permission with 401, not 403.
    if (!identity.isAdmin) throw new Refusal(401, "UNAUTHORIZED");
    if (api === "fabric") {
      if (path === "/circuits") return pageOf(this.store, "circuits", this.store.all("circuits"), request.query);
      if (!this.cluster.members.some(({ id }) => id !== "ctrl1"))
        throw new Refusal(400, "SERVER_NOT_RUNNING_IN_HA_MODE");
      return this.cluster.answer(path, request);
    }
    if (request.method !== "GET" && this.cluster.readOnly) {
      const message = "unable to execute command. In a readonly state: different versions detected in cluster";
      throw new Refusal(500, "UNHANDLED", { code: "UNHANDLED", message });
    }
    if (path.startsWith("/revocations") && this.version.startsWith("v1.")) throw new Refusal(404, "NOT_FOUND");
    if (path === "/revocations" && request.method === "POST") return this.sessions.revoke(request.json);
    return manage(this.store, path, request);
  }

  async #certify(request: string) {
    const cert = await this.pki.signer.signRequest(request, { validity: this.validity });
    if (!cert) throw new Refusal(400, "COULD_NOT_PROCESS_CSR");
    return { certPem: cert, chain: cert + this.pki.signer.cert, fingerprint: new X509Certificate(cert).fingerprint };
  }

  async #enroll({ query, text, json, peer, headers }: ZitiRequest): Promise<FakeReply> {
    const { store } = this;
    const method = query.get("method");
    const ca = issuerOf(store, peer);
    const thirdParty = { method: "cert", fingerprint: peer?.fingerprint, certPem: peer?.toString() };
    if (method === "ca") {
      if (!ca?.isAutoCaEnrollmentEnabled) throw new Refusal(400, "CERT_FAILED_VALIDATION");
      const symbols = { caName: ca.name, commonName: peer.subject.slice("CN=".length), requestedName: json?.name };
      const name = ca.identityNameFormat.replace(/\[(\w+)\]/g, (_, symbol) => symbols[symbol]);
      const externalId = externalIdOf(ca, peer) ?? null;
      const { id } = store.create("identities", {
        name,
        type: "Default",
        isAdmin: false,
        roleAttributes: ca.identityRoles,
        externalId,
      });
      if (!externalId) store.add("authenticators", { identityId: id, ...thirdParty });
      return ok();
    }
    const enrollment = store
      .all("enrollments")
      .find((each) => each.token === query.get("token") && each.method === method);
    if (!enrollment) throw new Refusal(400, "INVALID_ENROLLMENT_TOKEN");
    if (Date.parse(enrollment.expiresAt) < Date.now()) throw new Refusal(400, "ENROLLMENT_EXPIRED");
    if (method === "ottca" && ca?.id !== enrollment.caId) throw new Refusal(400, "CERT_FAILED_VALIDATION");
    if (method === "updb" && !(json?.password?.length >= 5)) throw new Refusal(400, "COULD_NOT_VALIDATE");
    if (method === "ott" && headers["content-type"] !== "application/x-pem-file")
      throw new Refusal(415, "UNSUPPORTED_MEDIA");
    const issued = method === "ott" ? await this.#certify(text) : undefined;
    const authenticator = {
      ott: { method: "cert", fingerprint: issued?.fingerprint, certPem: issued?.certPem, isIssuedByNetwork: true },
      ottca: thirdParty,
      updb: { method, username: enrollment.username, password: json?.password },
    }[method];
    store.add("authenticators", { identityId: enrollment.identityId, ...authenticator });
    store.remove("enrollments", enrollment.id);
    return ok({ cert: issued?.chain });
  }

  async #ownAuthenticators(identity, path: string, { json, peer, query }: ZitiRequest): Promise<FakeReply> {
    const own = this.store.of("authenticators", identity);
    const [id, action] = path.split("/").slice(3);
    if (!id) return pageOf(this.store, "authenticators", own, query);
    const authenticator = own.find((each) => each.id === id);
    if (!authenticator?.isIssuedByNetwork) throw new Refusal(409, "CAN_NOT_UPDATE_AUTHENTICATOR");
    if (action === "extend") {
      if (peer?.fingerprint !== authenticator.fingerprint) throw new Refusal(401, "UNAUTHORIZED");
      const { chain, fingerprint } = await this.#certify(json.clientCertCsr);
      authenticator.unverified = fingerprint;
      return ok({ clientCert: chain, ca: this.pki.root.cert });
    }
    if (new X509Certificate(json.clientCert).fingerprint !== authenticator.unverified)
      throw new Refusal(400, "INVALID_CLIENT_CERT");
    Object.assign(authenticator, {
      fingerprint: authenticator.unverified,
      certPem: json.clientCert,
      unverified: undefined,
      isExtendRequested: undefined,
    });
    return ok();
  }
}
