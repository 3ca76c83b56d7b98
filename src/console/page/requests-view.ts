import type { LoggedRequest } from "../../systems/proxy/request-log.js";
import type { Listed } from "../wire.js";
import { button, type Child, html, show } from "./dom.js";
import { badge, emptyState, moment, opener, searchField, choiceField, table, viewHeading } from "./parts.js";
import { openRequest, statusOf } from "./request-dialog.js";
import { read } from "./server.js";
import { Panel, type View } from "./view.js";
import { sizeOf } from "./wording.js";

function rowOf(request: LoggedRequest): Child[] {
  const { id, ts, method, host, path, latency_ms, bytes_down, error } = request;
  const link = opener(`${ts} ${host} ${path}`, () => openRequest(request), html("code", {}, path));
  return [
    moment(ts),
    statusOf(request),
    html("code", {}, method),
    html("code", {}, host),
    html("div", {}, link, id && " ", id && badge("plain", "captured"), error && html("small", {}, error)),
    `${Math.round(latency_ms)} ms`,
    sizeOf(bytes_down),
  ];
}

export function requestsView(): View {
  const host = searchField("Host", reload);
  const path = searchField("Path prefix", reload);
  const status = choiceField("Status", { "2xx": "2xx", "3xx": "3xx", "4xx": "4xx", "5xx": "5xx" }, reload);
  let filter = { host: "", path: "", status: "" };
  let paused = false;

  function reload(): void {
    // Kept apart from the fields, so that the timer does not send a half-typed name.
    filter = { host: host.value.trim(), path: path.value.trim(), status: status.value };
    void panel.load();
  }

  function draw({ items }: Listed<LoggedRequest>): Child[] {
    const columns = ["Time", "Status", "Method", "Host", "Path", "Latency", "Size"];
    if (items.length > 0) return [table("requests", columns, items.map(rowOf))];
    return Object.values(filter).some(Boolean)
      ? [emptyState("No request matches", "The host is a whole name, such as api.test, and a path starts with /.")]
      : [emptyState("No requests yet", "Requests through the gateway appear here as they arrive.")];
  }

  function togglePause(): void {
    paused = !paused;
    show(pause, paused ? "Follow new requests" : "Hold the list");
  }

  const panel = new Panel(() => read("requests", { ...filter, limit: "50" }), draw);
  const pause = button({}, togglePause, "Hold the list");
  const about = "The newest through the gateway. Secrets are masked.";
  const heading = viewHeading("Requests", about, host, path, status, pause);
  return {
    element: html("div", { class: "stack" }, heading, html("div", { class: "card flush" }, panel.element)),
    update() {
      if (!paused) panel.poll();
    },
  };
}
