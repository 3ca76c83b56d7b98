import type { Actor } from "../../changes/context.js";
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

export function whoIs({ user, via, sshPeer, client, token }: Actor): string {
  const credential = token ? `, token ${token}` : "";
  return `${client ?? user} via ${via}${credential}${sshPeer ? ` from ${sshPeer}` : ""}`;
}

export function spanOf(ms: number): string {
  if (ms < 60_000) return `${Math.ceil(ms / 1000)} s`;
  if (ms < 7_200_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${Math.round(ms / 3_600_000)} h` : `${Math.round(ms / 86_400_000)} days`;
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
