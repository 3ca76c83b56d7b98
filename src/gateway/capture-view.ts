import { brotliDecompressSync, constants, unzipSync } from "node:zlib";
import { matchAt, replaceValues } from "../secrets/mask-text.js";
import { MASK } from "../secrets/mask.js";
import type { CaptureView, ShownBody } from "../systems/proxy/captured.js";
import { destinationOf } from "../systems/proxy/service.js";
import type { Captured, CapturedBody } from "./engine.js";
import type { LogMask } from "./log-masking.js";

const MOST_UNPACKED_BYTES = 1024 * 1024;
const BINARY = /[\0-\x08\x0e-\x1a]/;
const BINARY_RUN = /[\0-\x08\x0e-\x1f\ufffd]+/g;

/** Ways to name a value in a body, besides JSON and forms. Each has the name as its first group, and ends at the value. */
const NAMED_VALUES: { name: RegExp; value: RegExp }[] = [
  // A part of a multipart form, an XML element, an input or meta tag, and a line of YAML or plain text.
  { name: /; name="([^"\n]{1,100})"[^\n]{0,500}\n(?:[^\r\n][^\n]{0,500}\n){0,5}\r?\n/g, value: /[^]*?(?=\r?\n--|$)/y },
  { name: /<([\w:.-]{1,100})(?: [^<>]{0,500})?>(?:<!\[CDATA\[)?/g, value: /[^<]*/y },
  { name: / name=["']([^"'<>]{1,100})["'][^<>]{0,200}? (?:value|content)=["']/g, value: /[^"'<>]*/y },
  { name: /^[ \t]{0,100}([\w.-]{1,100})(?::| =) +/gm, value: /[^\r\n]*/y },
];

function maskNamedValues(body: string, mask: LogMask): string {
  return NAMED_VALUES.reduce(
    (text, { name, value }) =>
      replaceValues(text, name, (match) => {
        if (!mask.isSecret(match[1] ?? "")) return undefined;
        const start = match.index + match[0].length;
        const found = matchAt(value, text, start);
        return { start, end: start + found.length, shown: found.trim() ? MASK : found };
      }),
    body,
  );
}

function headerOf(headers: readonly string[], name: string): string {
  const index = headers.findIndex((text, at) => at % 2 === 0 && text.toLowerCase() === name);
  return index === -1 ? "" : (headers[index + 1] ?? "");
}

/** The flush setting lets a body that was cut off unpack as far as it goes. */
function unpack(bytes: Buffer, encoding: string): Buffer | undefined {
  const maxOutputLength = MOST_UNPACKED_BYTES;
  try {
    if (encoding === "" || encoding === "identity") return bytes;
    return encoding === "br"
      ? brotliDecompressSync(bytes, { maxOutputLength, finishFlush: constants.BROTLI_OPERATION_FLUSH })
      : unzipSync(bytes, { maxOutputLength, finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return undefined;
  }
}

function showBody({ bytes, whole }: CapturedBody, headers: readonly string[], mask: LogMask): ShownBody {
  if (bytes.length === 0) return { body: "" };
  const encoding = headerOf(headers, "content-encoding").toLowerCase();
  const text = unpack(bytes, encoding)?.toString();
  if (text === undefined) return { body: "", note: "The body is compressed, and could not be unpacked within 1 MB." };
  const isMultipart = /^multipart\//i.test(headerOf(headers, "content-type"));
  if (BINARY.test(text) && !isMultipart) return { body: "", note: "The body is binary, and is not shown." };
  const body = mask.text(maskNamedValues(isMultipart ? text.replace(BINARY_RUN, "\ufffd") : text, mask));
  return { body, note: whole ? undefined : `Only the first ${bytes.length} bytes were kept.` };
}

/** All of a capture that may leave the gateway's process. */
export function showCaptured(captured: Captured, mask: LogMask): CaptureView {
  const { visit, route, body, replyHeaders, replyBody, whyNotReplayable } = captured;
  return {
    ...mask.apply(visit),
    ...showBody(body, visit.rawHeaders, mask),
    reply: { headers: mask.headers(replyHeaders), ...showBody(replyBody, replyHeaders, mask) },
    target: destinationOf(route),
    whyNotReplayable,
  };
}
