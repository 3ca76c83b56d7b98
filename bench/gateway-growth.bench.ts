import { ResponseParser } from "../src/gateway/builtin/response-parser.js";
import { showCaptured } from "../src/gateway/capture-view.js";
import { LogMask } from "../src/gateway/log-masking.js";
import { maskText } from "../src/secrets/mask-text.js";
import type { Figure } from "./figure.js";

const [SMALL, LARGE] = [7500, 60_000];

/** Repeated, each of these starts a secret again and again without ever finishing one. */
const UNITS =
  String.raw`a 1 aB = ;a= ;token= ?a=%2 %25 % " \ "a": "token":[ "token":" '" eyJ eyJaaaaaaa. sk- ghp_ SG. :// ://a: @
  /reset/ /reset/aB hook Bearer+ 123456: /services/T00/ -----BEGIN <token> <a ;name="`
    .split(/\s+/)
    .concat(" ", "\n", "Bearer ", '; name="a"\n', ' name="token" ', "token: ");

function showBody(text: string) {
  const body = { bytes: Buffer.from(text), whole: true };
  const visit = {
    startedAt: 0,
    latencyMs: 0,
    method: "",
    host: "",
    url: "",
    rawHeaders: [],
    status: 200,
    bytesUp: 0,
    bytesDown: 0,
  };
  showCaptured({ visit, route: { target: 1 }, body, replyHeaders: [], replyBody: body }, new LogMask([]));
}

function parseByteByByte(text: string) {
  const parser = new ResponseParser({ onHead() {}, onBody() {}, onEnd() {}, onSwitch() {} }, "GET");
  const bytes = Buffer.from(`HTTP/1.1 200 OK\r\n${text}\r\n\r\n`);
  try {
    for (let at = 0; at < bytes.length; at++) parser.feed(bytes.subarray(at, at + 1));
  } catch {
    // A refusal is a result too.
  }
}

function cpuTime(work: () => unknown): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return user + system;
}

/** The two take turns, and the least time of each counts: a run is so short that one collection can triple it. */
function ratioOf(first: () => unknown, second: () => unknown): number {
  const rounds = Array.from({ length: 9 }, () => [cpuTime(first), cpuTime(second)]);
  const least = (side: number) => Math.min(...rounds.map((round) => round[side]));
  return least(0) / least(1);
}

/** Linear work gives about 1, and quadratic work about 8. */
function worstGrowth(name: string, units: string[], work: (text: string) => unknown): Figure {
  const growths = [];
  for (const unit of units) {
    const [small, large] = [SMALL, LARGE].map((length) => `${unit.repeat(length / unit.length)}/=@%20"`);
    const eightSmall = () => Array.from({ length: LARGE / SMALL }, () => work(small));
    growths.push({ unit, value: ratioOf(() => work(large), eightSmall) });
  }
  const [{ unit, value }] = growths.toSorted((a, b) => b.value - a.value);
  return { name: `${name}, at worst (${JSON.stringify(unit)})`, value, unit: "×", target: { atMost: 3 } };
}

export default async function (): Promise<Figure[]> {
  const growth = "time a byte at 60 KB, against 7.5";
  return [
    worstGrowth(`masking a result: ${growth}`, UNITS, maskText),
    worstGrowth(`masking a body: ${growth}`, UNITS, showBody),
    worstGrowth(`reading a reply: ${growth}`, ["a", "a:b\r\n", "a: ", "\r", "a:\n"], parseByteByByte),
  ];
}
