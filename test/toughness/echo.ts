import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";

const CREDENTIAL_HEADERS = ["authorization", "zt-session", "x-vault-token", "x-token"];

/** Makes upstreams refuse chosen requests with an error that repeats the request's credentials and body. */
export class Echo {
  #chooses?: (request: FakeRequest) => boolean;
  #status = 400;
  #relays = [];
  count = 0;

  async during<T>(chooses: (request: FakeRequest) => boolean, work: () => Promise<T>, status = 400) {
    [this.#chooses, this.#status] = [chooses, status];
    return work().finally(() => (this.#chooses = undefined));
  }

  /** Undefined for a request that is not chosen. The JSON has a message where each API puts one. */
  reply(request: FakeRequest, more = ""): FakeReply | undefined {
    if (!this.#chooses?.(request)) return undefined;
    const { headers, query, text, path } = request;
    const said = [...CREDENTIAL_HEADERS.map((name) => headers[name]), query.toString(), text, more].filter(Boolean);
    // Long, and shifted each time, so that wherever a message is cut, the cut soon falls inside a secret.
    const message = `echoed ${"-".repeat(this.count++ % 41)} ${`${said.join(" ")} `.repeat(60)}`;
    const errors = path.startsWith("/v1/") ? [message] : [{ code: 1000, message }];
    const json = { message, msg: message, Msg: message, success: false, errors, error: { code: "ECHOED", message } };
    // Of Vault's replies only the JSON errors are shown, and a rejected login is not sent again.
    const asText = this.count % 3 === 0 && !/^\/v1\/(auth|sys\/wrapping)\//.test(request.path);
    return { status: this.#status, ...(asText ? { text: message } : { json }) };
  }

  /** For a fake without an `intercept`: the address of a relay to it. `more` is quoted in its errors too. */
  async inFrontOf(url: string, more = () => "") {
    async function forward({ method, path, query, headers, text }: FakeRequest) {
      const passed = ["accept", "content-type", ...CREDENTIAL_HEADERS].filter((name) => headers[name]);
      const request = { method, headers: passed.map((name) => [name, headers[name]]), body: text || undefined };
      const response = await fetch(`${url}${path}?${query.toString()}`, request);
      return { status: response.status, text: await response.text() };
    }
    this.#relays.push(await listen(fakeApi((request) => this.reply(request, more()) ?? forward(request))));
    return this.#relays.at(-1).url;
  }

  close() {
    return Promise.all(this.#relays.map((relay) => relay.close()));
  }
}
