import { pair, showPairForm } from "./pair-form.js";
import { isPaired, pairing } from "./server.js";
import { Shell } from "./shell.js";

let shell: Shell | undefined;

function start(failure?: unknown): void {
  document.body.classList.remove("old");
  shell = isPaired() ? new Shell() : undefined;
  if (!shell) showPairForm(failure);
}

function followAddress(): void {
  const code = new URLSearchParams(location.hash.slice(1)).get("pair");
  if (code === null) return shell ? shell.navigate() : start();
  history.replaceState(null, "", location.pathname);
  pair(code).catch(start);
}

pairing.addEventListener("change", () => start());
window.addEventListener("hashchange", followAddress);
followAddress();
