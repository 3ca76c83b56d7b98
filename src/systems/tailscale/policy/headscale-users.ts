import { appendTo } from "../../../formats/maps.js";

export interface HeadscaleNames {
  name?: string | undefined;
  email?: string | undefined;
  providerId?: string | undefined;
}

/**
 * Finds the users that a name such as `alice@` or `alice@example.com` fits, as Headscale does: case matters, an OIDC
 * identifier wins, and a name and an email address count alike. A name that fits several users selects none of them.
 */
export function userFinder<User extends HeadscaleNames>(users: readonly User[]): (name: string) => readonly User[] {
  const [byName, byProvider] = [new Map<string, User[]>(), new Map<string, User[]>()];
  for (const user of users) {
    if (user.providerId) byProvider.set(user.providerId, [user]);
    for (const name of new Set([user.name, user.email])) if (name) appendTo(byName, name, user);
  }
  return (name) => {
    const bare = name.replace(/@$/, "");
    return byProvider.get(bare) ?? byName.get(bare) ?? [];
  };
}
