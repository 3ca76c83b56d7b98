import type { Context } from "../changes/context.js";

export interface SearchObject {
  /** What a person calls it: "route api.test/v1". */
  object: string;
  /** Its settings. The search masks them, and skips what is masked. */
  fields: unknown;
  /** Its object on the write path, so that its rows of the map are not listed as well. */
  stored?: { kind: string; ref: unknown };
}

/** Another name by which a system's objects refer to what is sought: a user's group, or a device's address. */
export interface Alias {
  name: string;
  /** How it leads there: "group:eng has ann@example.com". */
  via: string;
}

export interface Searchable {
  objects: SearchObject[];
  aliases?: Alias[];
  /** Why a part of the system could not be read. */
  unknown?: string[];
}

export interface SearchSource {
  /** `isSought` tells whether a value names what is sought. */
  searchable(context: Context, isSought: (value: string) => boolean): Promise<Searchable>;
}
