import { type Discovery, flagValue, type Machine, originOf, sourcesOf, type Start, textOf } from "./machine.js";

export const programs = ["vault", "bao"];

export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const { env } = machine.instance;
  const servers = starts.filter(({ program, args }) => programs.includes(program) && args[0] === "server");
  const named = servers.flatMap((start) => {
    const file = flagValue(start.args, "config");
    return (file && start.locate(file)) || [];
  });
  const [file = ""] = [...named, ...(await machine.existing(["/etc/vault.d/vault.hcl", "/etc/openbao/openbao.hcl"]))];
  const prefix = ["NAS_VAULT_", "VAULT_", "BAO_"].find((each) => originOf(env[`${each}ADDR`]));
  const ofServer = /^\s*"?api_addr"?\s*[=:]\s*"([^"]+)"/m.exec((await textOf(file)) ?? "")?.[1];
  const address = originOf(prefix ? env[`${prefix}ADDR`] : ofServer);
  if (!address) return [];
  // A credential in the environment belongs to the address that is there with it.
  const secret = (name: string, variable: string): ReturnType<Machine["secret"]> =>
    machine.secret(name, prefix ? [prefix + variable] : []);
  const [role, id, token] = [
    await secret("role-id", "ROLE_ID"),
    await secret("secret-id", "SECRET_ID"),
    await secret("vault-token", "TOKEN"),
  ];
  const hasLogin = prefix !== undefined && (await machine.existing(["~/.vault-token"])).length > 0;
  const credential =
    role.ready && id.ready
      ? { roleId: role.reference, secretId: id.reference }
      : { token: !token.ready && hasLogin ? "file:~/.vault-token" : token.reference };
  const beside = (name: string): string | undefined => (prefix && env[prefix + name]) || undefined;
  const settings = { address, namespace: beside("NAMESPACE"), ca: beside("CACERT"), ...credential };
  const ready = (role.ready && id.ready) || token.ready || hasLogin;
  return [
    {
      program: "vault",
      where: address,
      sources: prefix ? [`${prefix}ADDR`] : sourcesOf(servers),
      exposes: false,
      section: { path: ["vault"], settings },
      obstacle: ready ? undefined : machine.needsSecret("a token", "vault-token"),
    },
  ];
}
