import type { Context } from "../../changes/context.js";
import { whyUnwritable } from "../../host/managed-file.js";
import type { Instance } from "../../instance/instance.js";
import { attempt, checkOf } from "../check.js";
import type { Check } from "../system.js";
import { apiOf } from "./api/api.js";
import { expiryOf, isNearExpiry } from "./api/certificates.js";
import { READ_ONLY_CLUSTER } from "./api/error.js";
import { readIdentityFile } from "./enrollment/identity-file.js";
import { readLastLook } from "./enrollment/renewal-schedule.js";
import { eventFile } from "./event-files.js";
import { onlyRenews } from "./only-renews.js";
import { renewedFiles, zitiSettings } from "./settings.js";
import { readStatus, type Status } from "./status.js";

function clusterCheck({ members, leader, readOnly, error }: NonNullable<Status["cluster"]>): Check {
  const name = "ziti cluster";
  if (!members) {
    return checkOf(name, `Its members cannot be listed: ${error}`, "Serve the fabric API beside edge-management.");
  }
  if (readOnly) return { name, status: "fail", detail: READ_ONLY_CLUSTER.message, fix: READ_ONLY_CLUSTER.fix };
  const detail = `${members.length} member(s), led by ${leader ?? "none"}`;
  if (!leader) return checkOf(name, detail, "Writes fail until most voters are running; start them.");
  const down = members.filter(({ connected }) => !connected).map(({ id }) => id);
  return checkOf(name, detail, down.length > 0 && `Start the members that are not connected: ${down.join(", ")}.`);
}

async function networkChecks(context: Context): Promise<Check[]> {
  const { controller, version, identity, cluster, routers } = await readStatus(await apiOf(context));
  const checks = [
    checkOf(
      "ziti login",
      `${controller} (${version}) as ${identity.name}`,
      !identity.isAdmin && "This identity is no admin; log in as one to use every tool.",
    ),
    routers
      ? checkOf(
          "ziti routers",
          `${routers.online} of ${routers.total} online`,
          routers.online === 0 && "No dial works without a router; start one, or add one with ziti_router_create.",
        )
      : checkOf("ziti routers", "cannot be listed", "ziti_router_list gives the reason."),
  ];
  return cluster ? [...checks, clusterCheck(cluster)] : checks;
}

async function renewalChecks(instance: Instance): Promise<Check[]> {
  const name = "ziti renewal";
  const groups = renewedFiles(instance).map(({ file }) =>
    attempt(name, "Correct ziti.renew in netwright.yaml.", async () => {
      const [{ certificate }, look, unwritable] = await Promise.all([
        readIdentityFile(file),
        readLastLook(instance, file),
        whyUnwritable(file),
      ]);
      if (unwritable) throw unwritable;
      const detail = `${file} is valid until ${expiryOf(certificate)}`;
      if (!look?.problem) return [checkOf(name, `${detail}.`)];
      return [
        checkOf(
          name,
          `${detail}, and could not be renewed. ${look.problem}`,
          `Mend that, and run "netwright ziti renew ${file}".`,
        ),
      ];
    }),
  );
  return (await Promise.all(groups)).flat();
}

export function checks(context: Context): Promise<Check[]> {
  const { instance } = context;
  return attempt("ziti settings", "Correct the ziti section of netwright.yaml.", async () => {
    if (onlyRenews(instance)) return renewalChecks(instance);
    const { identity, events } = zitiSettings(instance);
    const groups = await Promise.all([
      renewalChecks(instance),
      attempt("ziti login", "Check that a controller in ziti.controllers is running.", () => networkChecks(context)),
      attempt("ziti certificate", "Point ziti.identity at an enrolled identity file.", async () => {
        if (!identity) return [];
        const { certificate } = await readIdentityFile(instance.path(identity));
        const fix = isNearExpiry(certificate) && 'Run "netwright ziti renew".';
        return [checkOf("ziti certificate", `valid until ${expiryOf(certificate)}`, fix)];
      }),
      attempt("ziti events", "Point ziti.events at the controller's event file.", async () =>
        events ? [checkOf("ziti events", await eventFile(instance))] : [],
      ),
    ]);
    return groups.flat();
  });
}
