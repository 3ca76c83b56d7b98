import { MASK } from "./mask.js";

// Secrets that can be told by their looks alone. Each pattern takes the whole run of characters that it starts on, or
// looks a bounded way ahead, so the time is linear in the text.

const WORDS_IN_CAMEL_CASE = /^[A-Z]?[a-z]{2,15}([A-Z][a-z]{1,15}){2,}$/;
const CHANGE_OF_KIND = /[a-z](?=[A-Z\d])|[A-Z](?=\d)|\d(?=[A-Za-z])/g;

/** Whether it is long and reads like no word, slug or number. */
export function looksRandom(text: string): boolean {
  if (text.length < 16) return false;
  if (/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)) return true;
  const runs = text.split(/[^A-Za-z\d]+/).filter((run) => /\D/.test(run) && !WORDS_IN_CAMEL_CASE.test(run));
  if (runs.some((run) => run.length >= (/\d/.test(run) || /[a-z][A-Z]/.test(run) ? 16 : 24))) return true;
  return (runs.join(" ").match(CHANGE_OF_KIND)?.length ?? 0) >= (/[a-z][A-Z]/.test(text) ? 3 : 4);
}

/** Nothing but a key starts like these. */
const SURE_PREFIXES = String.raw`gh[pousr]_ github_pat_ gl(?:pat|rt|dt|ptt)- glsa_ [sr]k_(?:live|test)_ whsec_ sk-(?:ant|proj)-
  xox[abeprs]- AIza ya29\. GOCSPX- tskey- hv[sbr]\. shp(?:at|ss|ca|pa)_ do[opr]_v1_ dckr_pat_ lin_api_ sntry[su]_
  AGE-SECRET-KEY- eyJhIjoi ATATT3 sq0(?:atp|csp)- PMAK- figd_`;
/** These start words and names too, so what follows must look random. */
const LIKELY_PREFIXES = String.raw`sk- xapp- hskey-(?=[\w-]{32}) npm_ pypi- hf_ nw_ SG\.
  gsk_ xai- pplx- nvapi- r8_ sbp_ pul- ntn_ glc_ dp\.(?:pt|st|sa|ct)\. dapi(?=[\da-f]{32})`;

const anyOf = (list: string): string => list.split(/\s+/).join("|");
const KEY = new RegExp(
  String.raw`(?<![A-Za-z\d])(?:(${anyOf(SURE_PREFIXES)})|(${anyOf(LIKELY_PREFIXES)}))([\w-]{16,}(?:\.[\w-]{16,})?)`,
  "g",
);
const AWS_KEY = /(?<![A-Za-z\d])(A[KS]IA)[A-Z\d]{16}(?![A-Za-z\d])/g;
const JWT = /eyJ[\w-]{6,}={0,2}((?:\.[\w-]*={0,2}){0,4})/g;
const PRIVATE_KEY = /(-----BEGIN [A-Z ]{0,30}PRIVATE KEY-----)[\w\s+/=\\]+/g;
const TELEGRAM_BOT = /(?<!\d)(\d{6,12}(?::|%3[Aa]))[\w-]{30,}/g;
const SLACK_HOOK = /(\/(?:services|workflows|triggers)\/[TE][A-Z\d]{2,20}\/(?:[A-Z\d]{3,20}\/){1,2})[A-Za-z\d]{8,}/g;
const ZAPIER_HOOK = /(\/hooks\/catch\/\d{1,20}\/)\w+/g;
const SCHEMES = "bearer|basic|token|api-?key|oauth|negotiate|ntlm|ssws|bot|splunk|dpop";
const CREDENTIALS = new RegExp(String.raw`\b(${SCHEMES})(?: {1,8}|\+)([\w.~+/=|-]+)`, "gi");

/** With the rest of the header, it lets a password be guessed offline. */
const DIGEST_RESPONSE = /(\bresponse ?= ?\\{0,7}"?)[\da-f]{16,}/gi;

function isCredential(scheme: string, value: string, standsAlone: boolean): boolean {
  const lower = scheme.toLowerCase();
  if (lower === "basic") return /^[ -9;-~]+:[ -~\x80-\xff]+$/.test(Buffer.from(value, "base64").toString("latin1"));
  // "token" and its like are ordinary words, which a sentence may follow with a path or an id.
  if (lower !== "bearer") return (standsAlone || /^\w+$/.test(value)) && looksRandom(value);
  return standsAlone ? !/^(token|auth)/i.test(value) : value.length >= 8 && !/^[A-Za-z][a-z-]*\.?$/.test(value);
}

/** What a link does to whoever opens it. The secret may stand before such a word too: `/SECRET/reset`. */
const ACTIONS = String.raw`reset|verify|confirm|activate|unsubscribe|recover|join|accept|redeem|claim`;
const SPEAKING = String.raw`${ACTIONS}|hooks?|verification|confirmation|activation|magic|recovery|enroll?|sign-?up|token|hc-ping|ifttt`;
const NAMES_ACTION = new RegExp(`[/=](?:[a-z]{1,20}[-_])?(?:${ACTIONS})(?![a-z])`, "gi");
/** These count inside a longer word too. "reset" does not, because of "presets". */
const SPEAKING_ANYWHERE = "passw|webhook|invit";
const MAY_SPEAK = new RegExp(`${SPEAKING}|${SPEAKING_ANYWHERE}`, "i");
const SPEAKS = new RegExp(`(?<![a-z])(?:${SPEAKING})(?![a-z])|${SPEAKING_ANYWHERE}`);
const STATIC_FILE = /\.([cm]?[jt]sx?|css|map|png|jpe?g|gif|svg|webp|avif|ico|woff2?|wasm|vue|svelte)$/;
const LINK_PART = /[\w.~%+@:*-]+/g;

/** In a URL that speaks of a reset, an invitation or a hook, what is random after that word is the secret. */
function maskLink(link: string): string {
  if (!link.includes("/") || /^\W?(file|vault):/.test(link)) return link;
  let spoken = false;
  const lastAction = [...link.matchAll(NAMES_ACTION)].at(-1)?.index ?? 0;
  return link.replace(LINK_PART, (part, at: number) => {
    const isNamedId = /([?&_-]id|[a-z]Id)=$/.test(link.slice(Math.max(0, at - 4), at));
    // An asset's name and its query hold a hash, and no secret.
    if (STATIC_FILE.test(part)) {
      spoken = false;
      return part;
    }
    const precedesAction = at < lastAction && at > 0 && !link.startsWith("//", at - 2);
    if ((spoken || precedesAction) && !isNamedId && looksRandom(part) && !part.includes(MASK)) return MASK;
    // hooks.example.com speaks for its paths; a local name such as hook.test is only what someone calls their app.
    const isLocalHost = link.startsWith("//", at - 2) && /(^|\.)(test|localhost|example|invalid)(:\d+)?$/.test(part);
    spoken ||= !isLocalHost && SPEAKS.test(part.replace(/(?<=[a-z])(?=[A-Z])/g, "-").toLowerCase());
    return part;
  });
}

// Nearly all ordinary text fails these tests, which spares it the rest.
const MAY_HOLD_KEY = new RegExp(
  String.raw`${anyOf(SURE_PREFIXES)}|${anyOf(LIKELY_PREFIXES)}|A[KS]IA|eyJ|-----B|\d(?::|%3[Aa])[\w-]{30}|/(?:services|workflows|triggers)/|/catch/`,
);

const MAY_HOLD_ANY = new RegExp(`${MAY_HOLD_KEY.source}|${MAY_SPEAK.source}|(?:${SCHEMES}|digest)[ +]`, "i");

function maskKeys(text: string): string {
  return text
    .replace(PRIVATE_KEY, `$1${MASK}`)
    .replace(JWT, (whole, parts: string) => (parts.split(".").length > 2 ? `eyJ${MASK}` : whole))
    .replace(KEY, (whole, sure: string | undefined, likely: string | undefined, body: string) =>
      sure !== undefined || looksRandom(body) ? `${sure ?? likely}${MASK}` : whole,
    )
    .replace(AWS_KEY, `$1${MASK}`)
    .replace(TELEGRAM_BOT, `$1${MASK}`)
    .replace(SLACK_HOOK, `$1${MASK}`)
    .replace(ZAPIER_HOOK, `$1${MASK}`);
}

/** Masks JWTs, private keys, well-known API keys, credentials after a scheme, and the secret parts of links. */
export function maskShapes(text: string): string {
  if (!MAY_HOLD_ANY.test(text)) return text;
  const keyless = MAY_HOLD_KEY.test(text) ? maskKeys(text) : text;
  const masked = (/digest[ +]/i.test(text) ? keyless.replace(DIGEST_RESPONSE, `$1${MASK}`) : keyless).replace(
    CREDENTIALS,
    (whole, scheme: string, value: string) =>
      isCredential(scheme, value, whole.length === text.length) ? whole.slice(0, -value.length) + MASK : whole,
  );
  return MAY_SPEAK.test(masked) ? masked.replace(/[^\s"<>]+/g, maskLink) : masked;
}
