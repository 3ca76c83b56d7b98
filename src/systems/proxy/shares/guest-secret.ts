import { hash, randomBytes } from "node:crypto";

// A guest's secret is in their link, and a browser trades it for a cookie. The gateway stores only the digests of both.
// Their fixed beginnings let every route of the gateway keep them from its backend, also those of another share.

export const SECRET_PREFIX = "nwg_";
export const COOKIE_PREFIX = "netwright_guest_";

export const newGuestSecret = (): string => SECRET_PREFIX + randomBytes(24).toString("base64url");

export const digestOfCredential = (credential: string): string => hash("sha256", credential, "base64url");

/** Browsers send a cookie to every port of a host, so it must not give the link away. */
export const cookieFor = (secret: string): string => digestOfCredential(`cookie ${secret}`);
