import pMap from "p-map";
import { guardOf, matchesAny } from "../../../changes/guard/guard.js";
import { defineKind } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { Revealed } from "../../../secrets/scrub.js";
import { makeLink, moveLinks, removeLinks } from "./links.js";
import { type Guest, guestRecords, guestsState, type Link, SHARE_FEATURES, shareRecords, shareRef } from "./records.js";
import { GATEWAY_STOPPED } from "./share-kind.js";
import { syncShares, urlOf } from "./status.js";

/** What a result says of guests. The link itself is in it only with the owner's leave, and never in the journal. */
function showGuests(instance: Instance, guests: readonly Guest[], links: readonly Link[]): Promise<object[]> {
  const reveals = matchesAny(guardOf(instance).allowFeatures, SHARE_FEATURES.revealLink);
  const references = new Map(links.map(({ link, reference }) => [link, reference]));
  const show = async ({ name, link }: Guest): Promise<object> => {
    const linkReference = references.get(link) ?? "";
    return {
      name,
      linkReference,
      link: reveals ? new Revealed(await resolveSecret(instance, linkReference)) : undefined,
    };
  };
  return pMap(guests, show, { concurrency: 8 });
}

/** Who may come in. The state has no secret, so that it reads after its write exactly as it was planned. */
export const guestsKind = defineKind({
  type: "file",
  name: "proxy.share-guests",
  ref: shareRef,
  state: guestsState,
  harmless: true,
  label: ({ name }) => `the guests of ${name}`,
  view: ({ guests }) => guests.map(({ name, link }) => `${name} (link ${link})`),
  async read({ name }, { instance }) {
    const stored = await guestRecords.read(instance, name);
    return stored ? { guests: stored.guests } : null;
  },
  async write({ ref: { name }, before, after }, context) {
    const { instance } = context;
    const stored = await guestRecords.read(instance, name);
    const links = stored?.links ?? [];
    if (!after) {
      await removeLinks(instance, links);
      await guestRecords.remove(instance, name);
      return {};
    }
    const share = await shareRecords.read(instance, name);
    if (!share) throw new Failure("conflict", `The share ${name} has ended, so it can have no guests.`);
    const [present, made] = [before?.guests ?? [], links].map((list) => new Set(list.map(({ link }) => link)));
    const joining = after.guests.filter(({ link }) => !present?.has(link));
    // Removing a guest must work while the transport is down.
    const url = stored && joining.length === 0 ? stored.url : await urlOf(context, share);
    if (stored && url !== stored.url) await moveLinks(instance, links, url);
    const warnings = new Set<string>();
    const make = (guest: Guest): Promise<Link> => makeLink(instance, url, guest, (warning) => warnings.add(warning));
    const needing = joining.filter(({ link }) => !made?.has(link));
    const all = [...links, ...(await pMap(needing, make, { concurrency: 8 }))];
    await guestRecords.write(instance, name, { name, url, guests: after.guests, links: all });
    return { result: { url, guests: await showGuests(instance, joining, all) }, warnings: [...warnings].slice(0, 3) };
  },
  activation: {
    program: () => "gateway",
    run: async (steps, { instance }) =>
      (await syncShares(instance)) || steps.every(({ after }) => !after) ? { live: true } : GATEWAY_STOPPED,
  },
});
