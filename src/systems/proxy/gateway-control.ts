import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";

export interface GatewayStatus {
  running: boolean;
  httpPort: number;
  httpsPort: number;
}

export async function gatewayStatus(_instance: Instance): Promise<GatewayStatus> {
  return { running: false, httpPort: 8080, httpsPort: 8443 };
}

/** Returns once it listens. Does nothing when it is running already. */
export async function startGateway(_instance: Instance): Promise<GatewayStatus> {
  throw new Failure("unavailable", "This build has no gateway.");
}

export async function stopGateway(_instance: Instance): Promise<void> {}

/** True once the running gateway serves services.yaml as it is now; false when none runs. Throws if it rejects it. */
export async function reloadGateway(_instance: Instance): Promise<boolean> {
  return false;
}
