/** A leading dash would make it an option of ssh, and ssh passes the name to a ProxyCommand's shell. */
export function isSshHost(text: string): boolean {
  return /^(?!-)[\p{L}\p{N}\p{M}_.@:/%+[\]-]{1,300}$/u.test(text) && !/[@/]-/.test(text);
}

export const SSH_HOST_FORMS = "an alias of your SSH config, user@host or ssh://user@host:port";
