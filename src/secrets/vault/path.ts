import { Failure } from "../../errors.js";
import { isSecretReference } from "../mask.js";

/** Without the slashes around it. Undefined when a segment is empty, `.` or `..`: a URL would resolve those. */
export function cleanPath(text: string): string | undefined {
  const path = text.replace(/^\/|\/$/g, "");
  return path.split("/").some((segment) => /^\.{0,2}$/.test(segment)) ? undefined : path;
}

export function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

export function parseReference(reference: string): { path: string; key: string } {
  const hash = reference.lastIndexOf("#");
  const path = isSecretReference(reference) ? cleanPath(reference.slice("vault:".length, hash)) : undefined;
  const key = reference.slice(hash + 1);
  if (!path?.includes("/") || !key) {
    const hint = 'Write it as vault:MOUNT/PATH#KEY, without "." or ".." in the path.';
    throw new Failure("invalid_input", `${reference.slice(0, 200)} is not a Vault reference.`, hint);
  }
  return { path, key };
}
