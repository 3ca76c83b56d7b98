import type { AnyKind } from "../../changes/kind.js";
import { routeKind } from "./route-kind.js";

export const kinds: AnyKind[] = [routeKind];
