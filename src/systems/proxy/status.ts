import { existsSync } from "node:fs";
import { messageOf } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { authorityPaths } from "./authority-files.js";
import { type GatewayStatus, gatewayStatus } from "./gateway-control.js";
import { readServices } from "./services-file.js";

export interface ProxyStatus extends GatewayStatus {
  /** The path of the CA's certificate, once there is one. */
  caCertificate?: string;
}

/** The gateway's state, with that of the files which it needs whether or not it runs. */
export async function proxyStatus(instance: Instance): Promise<ProxyStatus> {
  const status = await gatewayStatus(instance);
  const { certificate } = authorityPaths(instance);
  const stored = status.running
    ? {}
    : await readServices(instance).then(
        ({ length }) => ({ services: length }),
        (error: unknown) => ({ configError: messageOf(error) }),
      );
  return { ...status, ...stored, caCertificate: existsSync(certificate) ? certificate : undefined };
}
