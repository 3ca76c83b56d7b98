import type { CaptureView, ShownBody } from "../../systems/proxy/captured.js";
import type { LoggedRequest } from "../../systems/proxy/request-log.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html } from "./dom.js";
import { badge, facts, moment, notice, problem } from "./parts.js";
import { act, read } from "./server.js";
import { sizeOf } from "./wording.js";

export function statusOf({ status }: LoggedRequest): HTMLElement {
  return badge(status >= 500 ? "high" : status >= 400 ? "medium" : "good", String(status));
}

const muted = (text: string): HTMLElement => html("p", { class: "muted" }, text);

function headerList(title: string, headers: LoggedRequest["headers"]): Child[] {
  if (headers.length === 0) return [];
  return [html("h3", {}, title), facts(headers.map(([name, value]) => [name, html("code", {}, value)]))];
}

function bodyBlock(title: string, { body, note }: ShownBody): Child[] {
  if (!body && !note) return [];
  const lines = body.split(/\r?\n/).map((line) => html("span", {}, `${line}\n`));
  return [html("h3", {}, title), note && muted(note), body && html("pre", { class: "diff" }, ...lines)];
}

function requestFacts(request: LoggedRequest): Child[] {
  const { ts, path, latency_ms, bytes_up, bytes_down, error, headers } = request;
  return [
    facts([
      ["Path", html("code", {}, path)],
      ["Status", statusOf(request)],
      ["Error", error],
      ["Time", moment(ts)],
      ["Latency", `${latency_ms} ms`],
      ["Body", `${sizeOf(bytes_up)} up, ${sizeOf(bytes_down)} down`],
    ]),
    ...headerList("Request headers, as masked in the log", headers),
  ];
}

/** With the bodies of all its pages. */
async function readCapture(id: string, cursor = ""): Promise<CaptureView | undefined> {
  const { items, nextCursor } = await read("capture", { id, cursor });
  const [page] = items;
  const rest = page && nextCursor ? await readCapture(id, nextCursor) : undefined;
  if (!page || !rest) return page;
  return { ...page, body: page.body + rest.body, reply: { ...page.reply, body: page.reply.body + rest.reply.body } };
}

function askToReplay(dialog: Dialog, id: string, { method, host, path, target }: CaptureView): void {
  dialog.ask({
    title: `Replay ${method} ${host}`,
    body: [
      html("p", {}, html("code", {}, path)),
      notice("medium", "Risk", `${target} gets the original request and acts on it again. That cannot be undone.`),
    ],
    label: "Confirm replay",
    async act() {
      const { status, warnings = [] } = await act("replay", { id });
      return [notice(status < 400 ? "good" : "medium", `The answer was ${status}.`), ...warnings.map(muted)];
    },
  });
}

/** One request of the log. A captured one also has its bodies, its reply and the way to send it again. */
export async function openRequest(request: LoggedRequest): Promise<void> {
  const { id, method, host } = request;
  const [dialog, title] = [new Dialog(), `${method} ${host}`];
  dialog.show(title, requestFacts(request));
  if (id === undefined) return;
  try {
    const [capture, { readOnly }] = await Promise.all([readCapture(id), read("overview")]);
    if (!capture) return;
    const whyNot = capture.whyNotReplayable ?? (readOnly && `the console is read-only (${readOnly})`);
    const replay = whyNot
      ? html("span", { class: "muted" }, `No replay: ${whyNot}.`)
      : button({}, () => askToReplay(dialog, id, capture), "Replay…");
    const reply = [...headerList("Reply headers", capture.reply.headers), ...bodyBlock("Reply body", capture.reply)];
    dialog.show(title, [...requestFacts(request), ...bodyBlock("Request body", capture), ...reply], replay);
  } catch (error) {
    dialog.show(title, [...requestFacts(request), problem(error)]);
  }
}
