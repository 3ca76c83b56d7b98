import MiniSearch from "minisearch";
import { stemmer } from "stemmer";
import { isRecord } from "../formats/data.js";
import { SYSTEMS } from "../tools/domains.js";
import type { ListedTool } from "../tools/listing.js";
import { FILLER_WORDS, SYNONYMS } from "./search-words.js";

const SYNONYM_WEIGHT = 0.6;
/** A question is more likely to want a tool that reads, and an order one that writes. */
const QUESTION = /^(what|which|who|why|when|where|how|is|are|does|did|can|show|list|find|check)\b/i;
const WRONG_SORT_WEIGHT = 0.6;

function termsOf(text: string): string[] {
  const words = text.toLowerCase().match(/[a-z][a-z\d]+/g) ?? [];
  return words.filter((word) => !FILLER_WORDS.has(word)).map((word) => stemmer(word));
}

/** The argument names, descriptions and choices of a schema. */
function wordsIn(schema: unknown): string[] {
  if (Array.isArray(schema)) return schema.flatMap(wordsIn);
  if (!isRecord(schema)) return typeof schema === "string" ? [schema] : [];
  const properties = Object.entries(isRecord(schema.properties) ? schema.properties : {});
  return [
    ...properties.flatMap(([name, child]) => [name.replace(/[A-Z]/g, " $&"), ...wordsIn(child)]),
    ...wordsIn([schema.description, schema.enum, schema.items, schema.anyOf]),
  ];
}

/** In "app.example.com/api/users", neither "app" nor "users" says which tool is wanted. */
function withoutValues(query: string): string {
  return query
    .replace(/\bhttps?:\/\/\S+/gi, "url")
    .replace(/(?<=^|\s)\/\S+/g, "path")
    .replace(/(?<![\w.-])[\w.-]+\.(localhost|test)\b/gi, "localhost")
    .replace(/(?<![\w.-])[\w-]+(\.[\w-]+)*\.(?!toml|ya?ml|json|ini|conf)[a-z]{2,}\b/gi, "hostname");
}

const synonyms = new Map<string, string[]>();
const tables = [SYNONYMS, ...SYSTEMS.map(({ searchWords = {} }) => searchWords)];
for (const [meant, said] of tables.flatMap((table) => Object.entries(table))) {
  for (const term of termsOf(said)) synonyms.set(term, [...(synonyms.get(term) ?? []), ...termsOf(meant)]);
}

/** The tools that fit a task in plain words, best first. A tool that the query names comes before all others. */
export function searchTools(tools: readonly ListedTool[], query: string): ListedTool[] {
  const index = new MiniSearch({ fields: ["name", "description", "input"], tokenize: termsOf });
  index.addAll(
    tools.map(({ name, description, inputSchema }, id) => ({
      id,
      name,
      description,
      input: wordsIn(inputSchema).join(" "),
    })),
  );
  const said = new Set(termsOf(withoutValues(query)));
  const terms = new Set([...said, ...[...said].flatMap((term) => synonyms.get(term) ?? [])]);
  const asks = QUESTION.test(query.trim());
  const ranked = index
    .search(query, {
      tokenize: () => [...terms],
      boost: { name: 2, input: 0.4 },
      boostTerm: (term) => (said.has(term) ? 1 : SYNONYM_WEIGHT),
      boostDocument: (id: number) => (tools[id]?.annotations.readOnlyHint === asks ? 1 : WRONG_SORT_WEIGHT),
    })
    .flatMap(({ id }) => tools[Number(id)] ?? []);
  const words: string[] = query.toLowerCase().match(/\w+/g) ?? [];
  return [...new Set([...tools.filter(({ name }) => words.includes(name)), ...ranked])];
}
