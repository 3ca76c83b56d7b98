// How each sender signs a delivery. A scheme reads the headers into a claim, which is then held to the body.

import { createHmac, type KeyObject, timingSafeEqual, verify } from "node:crypto";
import type { Signature } from "../../../systems/proxy/service.js";

export interface Claim {
  /** The delivery is signed if any of these fits: a sender signs with two secrets while it rotates them. */
  signatures: Buffer[];
  /** What is signed before the body. */
  prefix?: string;
  /** When it was signed, in seconds since the epoch. */
  signedAt?: number;
  /** What names the delivery across retries. Without it, the signature does. */
  id?: string;
}

type Header = (name: string) => string | undefined;

interface Scheme {
  /** Where the signature is, for the explanation of a refusal. */
  header: string;
  /** Undefined when a header is missing. */
  read(given: string, header: Header, algorithm: string): Claim | undefined;
}

const seconds = (text = ""): number | undefined => (/^\d{1,12}$/.test(text) ? Number(text) : undefined);

/** The values in a list such as "t=1,v1=ab,v1=cd" that follow one label. */
function valuesAfter(label: string, list: readonly string[]): string[] {
  return list.filter((item) => item.startsWith(label)).map((item) => item.slice(label.length));
}

/** In hex or base64, with or without a prefix such as `sha256=`. */
function readPlain(given: string, _header: Header, algorithm: string): Claim {
  const text = given.startsWith(`${algorithm}=`) ? given.slice(algorithm.length + 1) : given;
  return { signatures: [Buffer.from(text, /^[\da-f]+$/i.test(text) ? "hex" : "base64")] };
}

function withTime(time: string | undefined, claim: Claim): Claim | undefined {
  const signedAt = seconds(time);
  return signedAt === undefined ? undefined : { ...claim, signedAt };
}

const SCHEMES: Record<NonNullable<Signature["scheme"]>, Scheme> = {
  // X-GitHub-Delivery is not signed, so whoever repeats a delivery could change it.
  github: { header: "X-Hub-Signature-256", read: readPlain },
  rs256: { header: "X-Signature", read: readPlain },
  stripe: {
    header: "Stripe-Signature",
    read(given) {
      const items = given.split(",").map((item) => item.trim());
      const [time] = valuesAfter("t=", items);
      const signatures = valuesAfter("v1=", items).map((text) => Buffer.from(text, "hex"));
      return withTime(time, { signatures, prefix: `${time}.` });
    },
  },
  slack: {
    header: "X-Slack-Signature",
    read(given, header) {
      const time = header("x-slack-request-timestamp");
      const signatures = valuesAfter("v0=", [given]).map((text) => Buffer.from(text, "hex"));
      return withTime(time, { signatures, prefix: `v0:${time}:` });
    },
  },
  "standard-webhooks": {
    header: "webhook-signature",
    read(given, header) {
      const [id, time] = [header("webhook-id"), header("webhook-timestamp")];
      const signatures = valuesAfter("v1,", given.split(" ")).map((text) => Buffer.from(text, "base64"));
      return id ? withTime(time, { signatures, prefix: `${id}.${time}.`, id }) : undefined;
    },
  },
};

export function headerOf({ scheme = "github", header }: Signature): string {
  return header ?? SCHEMES[scheme].header;
}

export function readClaim(settings: Signature, headers: NodeJS.Dict<string | string[]>): Claim | undefined {
  const header: Header = (name) => {
    // Svix sends Standard Webhooks under its own name.
    const value = headers[name] ?? headers[name.replace(/^webhook-/, "svix-")];
    return typeof value === "string" ? value : undefined;
  };
  const given = header(headerOf(settings).toLowerCase());
  const { scheme = "github", algorithm = "sha256" } = settings;
  return given === undefined ? undefined : SCHEMES[scheme].read(given, header, algorithm);
}

/** The one of the claim's signatures that fits the body. */
export function fittingSignature(
  { signatures, prefix = "" }: Claim,
  body: Buffer,
  key: KeyObject | Buffer,
  algorithm = "sha256",
): Buffer | undefined {
  if (!Buffer.isBuffer(key)) return signatures.find((signature) => verify(algorithm, body, key, signature));
  const digest = createHmac(algorithm, key).update(prefix, "latin1").update(body).digest();
  return signatures.find((signature) => signature.length === digest.length && timingSafeEqual(signature, digest));
}
