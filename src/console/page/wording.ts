import type { Actor } from "../../changes/context.js";
import { durationText } from "../../formats/duration-text.js";
import type { Audience } from "../../routes/audience.js";

/** Widest first. */
export const AUDIENCE_NAMES: Record<Audience, string> = {
  internet: "Internet",
  tailnet: "Tailnet",
  overlay: "Overlay",
  lan: "LAN",
  local: "Local",
};

/** Control and direction characters could hide or reorder what a person is asked to approve, so they are spelled out. */
export function visible(text: string): string {
  return text.replace(
    /(?![\n\t])[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}

export function whoIs({ user, name, via, sshPeer, client, token }: Actor): string {
  const credential = token ? `, token ${token}` : "";
  return `${name ?? client ?? user} via ${via}${credential}${sshPeer ? ` from ${sshPeer}` : ""}`;
}

/** To the minute, unless it is shorter than two. */
export function spanOf(ms: number): string {
  return durationText(ms < 120_000 ? Math.round(ms / 1000) * 1000 : Math.round(ms / 60_000) * 60_000);
}

/** "expiresAt" and "frp_proxy_add" as words. */
export function wordsOf(name: string): string {
  const words = name.replace(/(?<=[a-z])[A-Z](?![A-Z])/g, (letter) => ` ${letter.toLowerCase()}`).replaceAll("_", " ");
  return words.charAt(0).toUpperCase() + words.slice(1);
}

export function sizeOf(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1000).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** In the browser's zone, with the date unless it is today. */
export function momentOf(iso: string): string {
  const date = new Date(iso);
  const today = date.toDateString() === new Date().toDateString();
  return date.toLocaleString(undefined, {
    dateStyle: today ? undefined : "medium",
    timeStyle: "medium",
    hourCycle: "h23",
  });
}

/** With the weekday and the zone, for a time that a person is about to decide on. */
export function fullMomentOf(time: string | number): string {
  const day = { weekday: "short", day: "numeric", month: "short", year: "numeric" } as const;
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZoneName: "short" } as const;
  return new Date(time).toLocaleString(undefined, { ...day, ...clock });
}

/** A sentence of the server, which writes its times in UTC. */
export function withLocalTimes(text: string): string {
  return text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d[\d:.]*Z/g, (iso) => (Date.parse(iso) ? momentOf(iso) : iso));
}

/** A summary names other changes by their ids, which an agent needs and a person does not. */
export function titleOf(summary: string): string {
  return withLocalTimes(summary)
    .replace(/(?: of)?(?: change)? c[\da-f]{12}(?=:| \(| for good| now:| to \d)/g, "")
    .replace(/(?<=^| )(?:[Cc]hange )?c[\da-f]{12}(?=[ ,.;]|$)/g, (_id, at) =>
      at === 0 ? "A change" : "an earlier change",
    );
}
