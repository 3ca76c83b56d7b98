import { z } from "zod";
import { withCutConnections } from "../../systems/frp/runtime/cut-connections.js";
import { defineWriteTool, type Tool } from "../define.js";
import { CLIENT } from "./inputs.js";

const cutting = z.looseObject({ cutConnections: z.boolean().optional() });

/** A write to frpc's entries. Each takes `cutConnections`. */
export function defineFrpWrite<Shape extends z.ZodRawShape>(
  definition: Parameters<typeof defineWriteTool<Shape>>[0],
): Tool {
  const own = z.object(definition.input);
  return defineWriteTool<z.ZodRawShape>({
    ...definition,
    requires: CLIENT,
    input: { ...definition.input, ...cutting.shape },
    async plan(input, draft, context) {
      const plan = await definition.plan(own.parse(input), draft, context);
      return cutting.parse(input).cutConnections ? withCutConnections(plan, draft, context) : plan;
    },
  });
}
