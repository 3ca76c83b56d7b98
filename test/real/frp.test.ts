import { describe } from "vitest";
import { truthContract } from "../tools/frp/truth-contract.js";
import { writesContract } from "../tools/frp/writes-contract.js";
import { realFrp, startFrp } from "./support/frp.js";

describe.skipIf(!realFrp)("what holds for the fake holds for frp", () => {
  writesContract(startFrp);
  truthContract(startFrp);
});
