import { startFrp } from "../../fakes/frp.js";
import { truthContract } from "./truth-contract.js";

truthContract(startFrp);
