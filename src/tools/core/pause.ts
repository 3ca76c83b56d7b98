import { z } from "zod";
import { PAUSE_TOOL } from "../../changes/undo/pauses.js";
import { planPause } from "../../exposure/pause.js";
import { AUDIENCES } from "../../routes/audience.js";
import { defineWriteTool } from "../define.js";
import { requireToolsOf } from "./permission.js";

export const networkPause = defineWriteTool({
  name: PAUSE_TOOL,
  description:
    "Close every entry of an audience (default internet) in all systems, as one change; change_undo resumes. Use it in an incident.",
  searchHint: "panic emergency stop kill switch lockdown shut close everything public hacked attack breach",
  standalone: true,
  delegates: true,
  input: {
    audience: z.enum(AUDIENCES).optional(),
    except: z.array(z.string().min(1).max(1000)).max(100).optional().describe("Entries that stay open; * is any text"),
  },
  plan: ({ audience = "internet", except = [] }, draft, context) =>
    planPause(context, draft, { audience, except, permit: (tool) => requireToolsOf(context, [tool]) }),
});
