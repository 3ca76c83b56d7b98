import type { IncomingMessage, ServerResponse } from "node:http";
import { z } from "zod";
import { guardOf } from "../changes/guard/guard.js";
import { instanceWith } from "../changes/recovery/good-settings.js";
import { readAsset, SECURITY_HEADERS } from "../console/assets.js";
import { decide, isDecision } from "../console/decisions.js";
import { LiveMap } from "../console/live-map.js";
import { type Browser, deviceOf, PairedBrowsers } from "../console/paired-browsers.js";
import { redeemPairingCode } from "../console/pairing.js";
import { READS } from "../console/reads.js";
import type { Visitor } from "../console/visitor.js";
import { type ErrorCode, Failure, toFailure } from "../errors.js";
import type { ServeSettings } from "../instance/serve-settings.js";
import { logLine, scrubbedJson } from "../secrets/scrub.js";
import { type Access, narrow } from "../server/access.js";
import { type Caller, runTool } from "../server/call.js";
import { Catalogue } from "../server/catalogue.js";
import type { Runtime } from "../server/runtime.js";
import { SYSTEMS } from "../tools/domains.js";
import { HttpRefusal, readJsonBody } from "./http-request.js";
import type { Token } from "./tokens.js";

const API = "/console/api/";

const REVEALING = ["show-secrets", "show-link"];

const STATUS: Record<ErrorCode, number> = {
  invalid_input: 400,
  denied: 403,
  not_found: 404,
  not_configured: 404,
  conflict: 409,
  confirmation_required: 409,
  approval_pending: 409,
  too_large: 413,
  upstream_error: 502,
  unavailable: 503,
};

function sendJson(response: ServerResponse, status: number, value: object, reveal = false): void {
  response.writeHead(status, { "content-type": "application/json" }).end(scrubbedJson(value, { reveal }));
}

/** Stricter than for MCP: a page on another port of this host is a stranger too. */
function checkSameOrigin({ headers, method }: IncomingMessage, settings: ServeSettings): void {
  const { origin, host, "sec-fetch-site": site = "none" } = headers;
  // A proxy in front may rewrite Host; the owner then lists the origin that the browser sees.
  const own = origin === undefined || URL.parse(origin)?.host === host || settings.allowedOrigins.includes(origin);
  if (!own || (site !== "none" && site !== "same-origin")) {
    throw new HttpRefusal(403, "The console refuses requests that come from another site.");
  }
  // No form can send this type, and no other origin's script without a preflight, which is never granted.
  if (method === "POST" && !/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
    throw new HttpRefusal(415, "Send the body as application/json.");
  }
}

/** Never a cookie: cookies are shared between ports, so every backend on this host would be sent it. */
function sessionOf({ headers }: IncomingMessage): string {
  return /^Console (\S+)$/.exec(headers.authorization ?? "")?.[1] ?? "";
}

export interface ConsoleOptions {
  settings: ServeSettings;
  access: Access;
  tokenOf(request: IncomingMessage): Promise<Token | undefined>;
}

/** The page at `/`, and its files and API under `/console/`. */
export class ConsoleEndpoints {
  readonly #runtime: Runtime;
  readonly #options: ConsoleOptions;
  readonly #browsers: PairedBrowsers;
  readonly #map = new LiveMap();

  constructor(runtime: Runtime, options: ConsoleOptions) {
    this.#runtime = runtime;
    this.#options = options;
    this.#browsers = new PairedBrowsers(instanceWith(runtime, ""));
  }

  static serves({ pathname }: URL): boolean {
    return pathname === "/" || pathname.startsWith("/console/");
  }

  async handle(request: IncomingMessage, response: ServerResponse, url: URL): Promise<void> {
    for (const [name, value] of Object.entries(SECURITY_HEADERS)) response.setHeader(name, value);
    if (!url.pathname.startsWith(API)) {
      const asset = request.method === "GET" || request.method === "HEAD" ? await readAsset(url.pathname) : undefined;
      if (!asset) throw new HttpRefusal(404, "MCP is served at /mcp and /sse, and the console at /.");
      return void response.writeHead(200, { "content-type": asset.type }).end(asset.body);
    }
    checkSameOrigin(request, this.#options.settings);
    try {
      sendJson(response, 200, await this.#answer(request, url), REVEALING.includes(url.pathname.slice(API.length)));
    } catch (error) {
      if (error instanceof HttpRefusal) throw error;
      const { code, message, hint, details } = toFailure(error);
      sendJson(response, STATUS[code], { error: { code, message, hint, diff: details.diff } });
    }
  }

  async #answer(request: IncomingMessage, url: URL): Promise<object> {
    const name = url.pathname.slice(API.length);
    const posted = request.method === "POST";
    if (posted && name === "pair") return this.#pair(request);
    const browser = await this.#browsers.find(sessionOf(request));
    const aboutBrowsers = browser && (await this.#answerAboutBrowsers(request, name, browser));
    if (aboutBrowsers) return aboutBrowsers;
    const visitor = await this.#visitor(await this.#caller(request, browser));
    if (posted && isDecision(name)) return decide(visitor, name, await readJsonBody(request));
    if (posted && name === "unpair") return {};
    const read = request.method === "GET" ? Object.entries(READS).find(([known]) => known === name)?.[1] : undefined;
    if (!read) throw new Failure("not_found", `The console has no ${request.method} ${url.pathname.slice(0, 100)}.`);
    return read(visitor, Object.fromEntries(url.searchParams));
  }

  /** These work while the settings are broken, and in read-only mode. */
  async #answerAboutBrowsers(request: IncomingMessage, name: string, own: Browser): Promise<object | undefined> {
    const asked = `${request.method} ${name}`;
    if (asked === "GET browsers") return { items: await this.#browsers.list(), own: own.id };
    if (asked === "POST remember") await this.#browsers.remember(sessionOf(request));
    else if (asked === "POST unpair") {
      const { data } = z.object({ id: z.string() }).safeParse(await readJsonBody(request).catch(() => undefined));
      await this.#browsers.signOut(data?.id ?? own.id);
    } else return undefined;
    return {};
  }

  async #pair(request: IncomingMessage): Promise<object> {
    if (await this.#options.tokenOf(request))
      throw new Failure("denied", "A request with a bearer token cannot sign a browser in.");
    const { data } = z
      .object({ code: z.string().max(100), remember: z.boolean().optional() })
      .safeParse(await readJsonBody(request));
    if (!data) throw new Failure("invalid_input", 'The body needs "code", as "netwright console" prints it.');
    // Broken settings are described in the error, which is not for a stranger.
    const instance = await this.#runtime.instance().catch(() => {
      throw new Failure("unavailable", "The settings cannot be read.", 'Run "netwright console" to see why.');
    });
    const { name, remember } = await redeemPairingCode(instance, data.code);
    const address = request.socket.remoteAddress;
    logLine(`A browser at ${address} signed in to the console${name ? ` as ${name}` : ""}.`);
    const session = this.#browsers.add({ name, address, device: deviceOf(request.headers["user-agent"]) });
    if (remember || data.remember) await this.#browsers.remember(session);
    return { session };
  }

  async #caller(request: IncomingMessage, browser: Browser | undefined): Promise<Caller> {
    const { access } = this.#options;
    const actor = this.#runtime.actor("console");
    if (browser) {
      // --toolsets and --profile choose what an agent is offered. A person has every toolset, as at the command line.
      const toolsets = [{ names: ["all"], source: "the console" }];
      return {
        actor: { ...actor, name: browser.name },
        access: { readOnly: access.readOnly, toolsets },
        byPerson: true,
      };
    }
    const token = await this.#options.tokenOf(request);
    if (!token) throw new HttpRefusal(401, 'Pair this browser with "netwright console", or send a bearer token.');
    return { actor: { ...actor, token: token.name }, access: narrow(access, token, `the token ${token.name}`) };
  }

  async #visitor(caller: Caller): Promise<Visitor> {
    const context = await this.#runtime.context(caller.actor);
    const { instance } = context;
    return {
      context: { ...context, systems: SYSTEMS },
      map: this.#map,
      isPerson: caller.byPerson === true,
      readOnly: caller.access.readOnly ?? (guardOf(instance).readOnly ? "guard.readOnly" : undefined),
      permit: (tool) => new Catalogue(instance, caller.access).permitted(tool),
      call: (tool, args) => runTool(this.#runtime, caller, tool, args),
    };
  }
}
