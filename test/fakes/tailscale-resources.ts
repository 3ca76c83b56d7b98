import { randomBytes } from "node:crypto";
import { refuse, type Routes } from "./tailscale-routing.js";
import type { FakeTailscale } from "./tailscale.js";

const without = (object: object, ...keys: string[]) =>
  Object.fromEntries(Object.entries(object).filter(([key]) => !keys.includes(key)));

/** Keys, invites, webhooks, integrations, OAuth apps, Services and logs. `/T` stands for the tailnet. */
export function resourceRoutes(fake: FakeTailscale): Routes {
  const secret = (prefix: string) => {
    fake.secrets.push(prefix + randomBytes(16).toString("hex"));
    return fake.secrets.at(-1);
  };
  const one = (all: Map<string, any>, id: string) => all.get(id) ?? refuse(404, "not found");
  const remove = (all: Map<string, any>, id: string) => (all.delete(id) ? undefined : refuse(404, "not found"));
  const add = (all: Map<string, any>, fields: object, idField = "id") => {
    const id = `k${++fake.lastId}CNTRL`;
    return all.set(id, { ...fields, [idField]: id }).get(id);
  };
  const resend = (all: Map<string, any>, id: string) => {
    fake.emails.push(one(all, id).email ?? refuse(400, "the invite has no email"));
  };
  const link = () => secret("https://login.tailscale.invalid/invite/");
  const { keys, webhooks, integrations, apps, services, userInvites, deviceInvites, streams, hosts } = fake;

  return {
    "GET /T/keys": () => ({ keys: [...keys.values()].filter(({ invalid }) => !invalid) }),
    "POST /T/keys": ({ json: { keyType = "auth", expirySeconds = 7_776_000, ...rest } }) => {
      if (keyType === "auth" && !rest.capabilities?.devices) refuse(400, "capabilities.devices is required");
      if (keyType !== "auth" && !rest.scopes?.length) refuse(400, "at least one scope is required");
      fake.requireTags(rest.tags ?? rest.capabilities?.devices.create?.tags ?? []);
      const expires = keyType === "auth" ? new Date(Date.now() + expirySeconds * 1000).toISOString() : undefined;
      const made = add(keys, { ...rest, keyType, created: new Date().toISOString(), expires });
      return { ...made, key: keyType === "federated" ? undefined : secret(`tskey-${keyType}-${made.id}-`) };
    },
    "GET /T/keys/*": (_, id) => one(keys, id),
    "PUT /T/keys/*": ({ json }, id) => keys.set(id, { ...json, id, created: one(keys, id).created }).get(id),
    "DELETE /T/keys/*": (_, id) =>
      void Object.assign(one(keys, id), { invalid: true, revoked: new Date().toISOString() }),

    "GET /T/webhooks": () => ({ webhooks: webhooks.size > 0 ? [...webhooks.values()] : null }),
    "POST /T/webhooks": ({ json }) => {
      if (!json.endpointUrl.startsWith("https://")) refuse(400, `${json.endpointUrl} does not use HTTPS`);
      return { ...add(webhooks, { providerType: "", ...json }, "endpointId"), secret: secret("tskey-webhook-") };
    },
    "GET /webhooks/*": (_, id) => one(webhooks, id),
    "PATCH /webhooks/*": ({ json }, id) => Object.assign(one(webhooks, id), json),
    "DELETE /webhooks/*": (_, id) => remove(webhooks, id),
    "POST /webhooks/*/test": (_, id) => one(webhooks, id) && { reply: { status: 202 } },
    "POST /webhooks/*/rotate": (_, id) => ({ ...one(webhooks, id), secret: secret("tskey-webhook-") }),

    "GET /T/posture/integrations": () => ({
      integrations: [...integrations.values()].map((each) => without(each, "clientSecret")),
    }),
    "POST /T/posture/integrations": ({ json }) => {
      if ([...integrations.values()].some(({ provider }) => provider === json.provider)) refuse(409, "already exists");
      return without(add(integrations, json), "clientSecret");
    },
    "GET /posture/integrations/*": (_, id) => without(one(integrations, id), "clientSecret"),
    "PATCH /posture/integrations/*": ({ json }, id) =>
      without(Object.assign(one(integrations, id), json), "clientSecret"),
    "DELETE /posture/integrations/*": (_, id) => remove(integrations, id),

    "GET /T/oauth-apps": () => ({ oauthApps: [...apps.values()] }),
    "POST /T/oauth-apps": ({ json }) => ({ ...add(apps, json), clientSecret: secret("tskey-app-") }),
    "GET /T/oauth-apps/*": (_, id) => one(apps, id),
    "PUT /T/oauth-apps/*": ({ json }, id) => apps.set(one(apps, id).id, { ...json, id }).get(id),
    "DELETE /T/oauth-apps/*": (_, id) => remove(apps, id),

    "GET /T/user-invites": () => [...userInvites.values()],
    "POST /T/user-invites": ({ json }) => json.map((each) => add(userInvites, { ...each, inviteUrl: link() })),
    "GET /user-invites/*": (_, id) => one(userInvites, id),
    "DELETE /user-invites/*": (_, id) => remove(userInvites, id),
    "POST /user-invites/*/resend": (_, id) => resend(userInvites, id),
    "GET /device/*/device-invites": (_, id) =>
      [...deviceInvites.values()].filter(({ deviceId }) => deviceId === Number(fake.device(id).id)),
    "POST /device/*/device-invites": ({ json }, id) =>
      json.map((each) => add(deviceInvites, { ...each, deviceId: Number(fake.device(id).id), inviteUrl: link() })),
    "GET /device-invites/*": (_, id) => one(deviceInvites, id),
    "DELETE /device-invites/*": (_, id) => remove(deviceInvites, id),
    "POST /device-invites/-/accept": ({ json }) =>
      fake.foreignInvites.delete(json.invite)
        ? { device: { id: "900", name: "theirs" } }
        : refuse(400, `bad invite ${json.invite}`),
    "POST /device-invites/*/resend": (_, id) => resend(deviceInvites, id),

    "GET /T/services": () => ({ vipServices: [...services.values()] }),
    "GET /T/services/*": (_, name) => one(services, name),
    "PUT /T/services/*": ({ json }, name) => {
      if (services.has(name) && json.addrs?.length !== 2) refuse(400, "an existing Service has two addresses");
      return services.set(name, { addrs: ["100.100.0.1", "fd7a:115c:a1e0::ff01"], ...json }).get(name);
    },
    "DELETE /T/services/*": (_, name) => remove(services, name),
    "GET /T/services/*/devices": (_, name) => ({
      hosts: [...hosts.values()].filter(({ service }) => service === one(services, name).name),
    }),
    "GET /T/services/*/device/*/approved": (_, name, id) => ({
      approved: hosts.has(`${one(services, name).name} ${id}`),
    }),
    "POST /T/services/*/device/*/approved": ({ json }, service, id) => {
      if (json.approved) hosts.set(`${service} ${id}`, { service, stableNodeID: id, approvalLevel: "approved:manual" });
      else hosts.delete(`${service} ${id}`);
      return json;
    },

    "GET /T/logging/configuration": ({ query }) => ({
      logs: fake.auditLog.filter(({ eventTime }) => eventTime >= query.get("start") && eventTime <= query.get("end")),
    }),
    "GET /T/logging/network": () => ({ logs: fake.flowLog }),
    "GET /T/logging/*/stream": (_, logType) => ({
      ...without(one(streams, logType), "token", "s3SecretAccessKey"),
      logType,
    }),
    "PUT /T/logging/*/stream": ({ json }, logType) => void streams.set(logType, json),
    "DELETE /T/logging/*/stream": (_, logType) => remove(streams, logType),
    "GET /T/logging/*/stream/status": (_, logType) => ({
      numEntriesSent: 0,
      lastError: `Post "${one(streams, logType).url}": timeout`,
    }),
    "POST /T/aws-external-id": () => ({ externalId: "external-1", tailscaleAwsAccountId: "001122334455" }),
    "POST /T/aws-external-id/*/validate-aws-trust-policy": (_, id) =>
      id === "external-1" ? undefined : refuse(422, "cannot assume the role"),
  };
}
