// The page that a share shows to whoever has no cookie. It takes the secret from the link's fragment, which no server
// has seen, trades it for the cookie, and loads the address again. It tells a stranger nothing of what is shared.

import { hash } from "node:crypto";

export const TRADE_PATH = "/.netwright/guest";

const SCRIPT = `
const say = (title, text) => {
  document.title = document.querySelector("h1").textContent = title;
  document.querySelector("p").textContent = text;
};
async function enter() {
  const secret = /^#guest=([\\w-]+)/.exec(location.hash)?.[1];
  if (!secret) return;
  if (!navigator.cookieEnabled) return say("Cookies are turned off", "Allow cookies for this site, and reload the page.");
  say("Opening…", "Checking your link.");
  const headers = { authorization: "Bearer " + secret };
  const reply = await fetch("${TRADE_PATH}", { method: "POST", headers }).catch(() => undefined);
  if (reply?.ok) {
    history.replaceState(null, "", location.href.split("#")[0]);
    location.reload();
  } else if (reply?.status === 401 || reply?.status === 429) {
    say("This link does not work", "It was withdrawn, or a part of it is missing. Ask the sender for a new one.");
  } else say("This page cannot be reached", "Check your connection, and reload the page.");
}
addEventListener("hashchange", enter);
enter();
`;

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --text: #1b1f27; --quiet: #555d6b; --accent: #2458d3; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151b; --card: #1c2129; --text: #e9ecf1; --quiet: #a3abb9; --accent: #86a9ff; }
}
body { margin: 0; min-height: 100dvh; display: grid; place-items: center; background: var(--page); color: var(--text);
  font: 1rem/1.5 system-ui, sans-serif; }
main { max-width: 22rem; margin: 1rem; padding: 2rem; border-radius: 1rem; background: var(--card); text-align: center;
  box-shadow: 0 1px 4px #0002; }
svg { width: 2.5rem; fill: none; stroke: var(--accent); stroke-width: 1.6; stroke-linecap: round; }
h1 { margin: 0.5rem 0; font-size: 1.3rem; }
p { margin: 0.5rem 0 0; color: var(--quiet); }
`;

export const GATE_PAGE = Buffer.from(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<link rel="icon" href="data:,">
<title>A private preview</title>
<style>${STYLE}</style>
<main aria-live="polite">
<svg viewBox="0 0 24 24" aria-hidden="true">
<rect x="4.5" y="10.5" width="15" height="10" rx="2"/><path d="M8 10.5v-3a4 4 0 0 1 8 0v3M12 14.5v2"/>
</svg>
<h1>A private preview</h1>
<p>Open the whole link that you were sent, or ask the sender for a new one.</p>
<noscript><p>The link needs JavaScript.</p></noscript>
</main>
<script>${SCRIPT}</script>
</html>
`);

const allowed = (source: string): string => `'sha256-${hash("sha256", source, "base64")}'`;

export const GATE_PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": `default-src 'none'; script-src ${allowed(SCRIPT)}; style-src ${allowed(STYLE)}; connect-src 'self'; img-src data:`,
};
