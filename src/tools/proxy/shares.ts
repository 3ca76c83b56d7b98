import { z } from "zod";
import { normalizeHost } from "../../formats/address.js";
import { planShare, planShareUpdate } from "../../share/plans.js";
import { SHARE_AUDIENCES } from "../../share/transports.js";
import { addressRange, allowFrom } from "../../systems/proxy/allow-from.js";
import { rateLimit } from "../../systems/proxy/service.js";
import { listShares } from "../../systems/proxy/shares/listing.js";
import { guestName } from "../../systems/proxy/shares/records.js";
import { defineListTool, defineWriteTool } from "../define.js";
import { flag, port, text } from "../inputs.js";

const hostname = z
  .string()
  .max(253)
  .transform(normalizeHost)
  .refine(
    (host) => /^[\w.:-]+$/.test(host),
    'expected a name such as "demo.example.com", with no scheme, port or wildcard',
  );

export const share = defineWriteTool({
  name: "share",
  description:
    "Publish a local web port for ttl (1h by default), with a secret link for each guest. Use it to show a dev server to a client or a phone; change_undo ends it.",
  searchHint: "let a client, friend or phone see a dev server: temporary preview or demo link",
  compact: true,
  additive: true,
  standalone: true,
  defaultTtl: "1h",
  input: {
    port,
    audience: z.enum(SHARE_AUDIENCES),
    via: text.describe("frp, quick or a tunnel's name"),
    hostname: hostname.optional(),
    remotePort: port.optional(),
    guests: z.array(guestName).min(1).optional().describe("Names"),
    allowFrom: allowFrom.optional().describe("Client IPs or CIDRs"),
    rateLimit: rateLimit.optional(),
    public: flag.describe("No links: open to all"),
  },
  plan: (input, draft, context) =>
    planShare(context, draft, input, {
      check: (tool) => context.catalogue.permitted(tool),
      async plan(tool, args) {
        const { write } = await context.catalogue.permitted(tool);
        if (!write) throw new Error(`${tool} is not a write.`);
        return write.plan(args, draft, context);
      },
    }),
});

export const shareList = defineListTool({
  name: "share_list",
  description: "List open shares, with each guest's visits and the requests refused. Use it to see who came.",
  searchHint: "who opened or visited a shared link",
  rows: (_filters, context) => listShares(context),
});

export const shareUpdate = defineWriteTool({
  name: "share_update",
  description:
    "Add or remove a share's guests, or replace its allowFrom. Use it to revoke a link, which cuts that guest at once.",
  searchHint: "invite a guest, revoke a shared link",
  input: {
    changeId: z.string().describe("From share"),
    addGuests: z.array(guestName).optional(),
    removeGuests: z.array(guestName).optional(),
    allowFrom: z.array(addressRange).max(256).nullish(),
  },
  plan: (update, draft, context) => planShareUpdate(context, draft, update),
});
