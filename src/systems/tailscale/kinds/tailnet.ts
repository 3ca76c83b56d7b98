import { z } from "zod";
import { risk } from "../../../changes/risk.js";
import { anyObject, Api, tailnetPath } from "../api/api.js";
import { actionKind, idRef, noParameters, settingKind } from "./shapes.js";

/** Just the named settings, so that a change to another one does not block an undo. */
export const tailnetSettingsKind = settingKind({
  name: "tailscale.settings",
  ref: z.object({ names: z.array(z.string()) }),
  state: anyObject,
  label: () => "the tailnet's settings",
  async read({ names }, context) {
    const all = await new Api(context).get(anyObject, tailnetPath`/settings`);
    return Object.fromEntries(names.map((name) => [name, all[name] ?? null]));
  },
  put: (_ref, state, context) => new Api(context).send("PATCH", tailnetPath`/settings`, state),
  assess({ ref, before, after }) {
    const changed = ref.names.filter((name) => before[name] !== after[name]);
    const unread = changed.filter((name) => before[name] === null);
    return {
      risks: [risk("network_wide", `It changes ${changed.join(", ")} for the whole tailnet.`)],
      irreversible:
        unread.length > 0 ? `Tailscale does not report the present value of ${unread.join(", ")}.` : undefined,
    };
  },
});

const contacts = z.record(z.string(), z.object({ email: z.string().default("") }).nullable());

/** The id is `account`, `support` or `security`. */
export const contactKind = settingKind({
  name: "tailscale.contact",
  ref: idRef,
  state: z.object({ email: z.string() }),
  label: ({ id }) => `the ${id} contact`,
  read: async ({ id }, context) => (await new Api(context).get(contacts, tailnetPath`/contacts`))[id] ?? { email: "" },
  put: ({ id }, state, context) => new Api(context).send("PATCH", tailnetPath`/contacts/${id}`, state),
  assess: ({ ref, before, after }) => ({
    risks: [risk("sends_data", `Tailscale's ${ref.id} notices go to ${after.email}, once that address is verified.`)],
    irreversible: before.email === "" ? "a contact cannot be emptied again." : undefined,
  }),
});

export const contactVerificationKind = actionKind({
  name: "tailscale.contact-verification",
  state: noParameters,
  label: (id) => `a new verification email for the ${id} contact`,
  irreversible: "an email cannot be recalled.",
  run: (id, _state, context) => new Api(context).send("POST", tailnetPath`/contacts/${id}/resend-verification-email`),
});
