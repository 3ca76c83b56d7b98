/** How the hop in front of a router tells it the client's address, in a way that no client can forge. */
export const CLIENT_SOURCES = ["socket", "proxy-protocol", "x-forwarded-for", "cf-connecting-ip"] as const;

export type ClientSource = (typeof CLIENT_SOURCES)[number];
