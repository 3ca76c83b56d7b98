import { readFile } from "node:fs/promises";
import { packagePath } from "../instance/package.js";

const ASSETS = new Map([
  ["/", { file: "index.html", type: "text/html; charset=utf-8" }],
  ["/console/main.js", { file: "main.js", type: "text/javascript; charset=utf-8" }],
  ["/console/main.css", { file: "main.css", type: "text/css; charset=utf-8" }],
  ["/console/icon.svg", { file: "icon.svg", type: "image/svg+xml" }],
]);

/** The page's files hold nothing of the instance, so they need no credential. */
export async function readAsset(path: string): Promise<{ type: string; body: Buffer } | undefined> {
  const asset = ASSETS.get(path);
  return asset && { type: asset.type, body: await readFile(packagePath("dist", "console", asset.file)) };
}

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses every way of turning a string into markup or code.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

export const SECURITY_HEADERS = {
  "content-security-policy": POLICY.join("; "),
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};
