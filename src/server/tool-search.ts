// Ranks tools for a task in plain words. Each word of the task scores a tool by its best meaning, and the sum is then
// weighed by what the task says as a whole: whether it asks or orders, which system it names, and whether it removes.

import MiniSearch from "minisearch";
import { stemmer } from "stemmer";
import { isRecord } from "../formats/data.js";
import { SYSTEMS } from "../tools/domains.js";
import type { ListedTool } from "../tools/listing.js";
import { FILLER_WORDS, SYNONYMS } from "./search-words.js";

const SYNONYM_WEIGHT = 0.8;
/** Below 1, a tool that fits several words of the task beats one that fits a single rare word well. */
const DAMPING = 0.6;
/** A question, or an order to look, is more likely to want a tool that reads, and any other order one that writes. */
const QUESTION =
  /^(what|which|who|why|when|where|how|is|are|does|did|can|show|list|find|check|export|trace|read|search|tell)\b/i;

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

/** In "app.example.com/api/users", neither "app" nor "users" says which tool is wanted. A verb of two words becomes one. */
function plainWords(query: string): string {
  return query
    .replace(/\bhttps?:\/\/\S+/gi, "url")
    .replace(/\btake\b(.{1,80}?)\b(off|down|out)\b/gi, "remove$1")
    .replace(/\b(turn|switch)\b(.{0,80}?)\b(back on|on again)\b/gi, "enable$2")
    .replace(/(?<=^|\s)\/\S+/g, "path")
    .replace(/(?<![\w.-])[\w.-]+\.(localhost|test)\b/gi, "localhost")
    .replace(/(?<![\w.-])[\w-]+(\.[\w-]+)*\.(?!toml|ya?ml|json|ini|conf)[a-z]{2,}\b/gi, "hostname");
}

const synonyms = new Map<string, string[]>();
const tables = [SYNONYMS, ...SYSTEMS.map(({ searchWords = {} }) => searchWords)];
for (const [meant, said] of tables.flatMap((table) => Object.entries(table))) {
  for (const term of termsOf(said)) synonyms.set(term, [...(synonyms.get(term) ?? []), ...termsOf(meant)]);
}

const REMOVING = new Set(termsOf("remove delete revoke"));
const meaningsOf = (term: string): string[] => [...new Set([term, ...(synonyms.get(term) ?? [])])];

/** People say "tailnet" for all of Tailscale, so in a name it tells nothing. */
const nameOf = ({ name }: ListedTool): string => name.replace("_tailnet_", "_");

/** How well each tool's words fit the task's. */
function wordScores(tools: readonly ListedTool[], said: readonly string[]): number[] {
  const index = new MiniSearch({ fields: ["name", "description", "input"], tokenize: termsOf });
  index.addAll(
    tools.map((tool, id) => ({
      id,
      name: nameOf(tool),
      description: `${tool.description} ${tool._meta?.["anthropic/searchHint"] ?? ""}`,
      input: wordsIn(tool.inputSchema).join(" "),
    })),
  );
  const options = { tokenize: (term: string) => [term], boost: { name: 2, input: 0.4 } };
  const ofWords = said.map((word) => {
    const best = new Map<number, number>();
    for (const term of meaningsOf(word)) {
      const weight = term === word ? 1 : SYNONYM_WEIGHT;
      for (const { id, score } of index.search(term, options))
        best.set(id, Math.max(best.get(id) ?? 0, score * weight));
    }
    return best;
  });
  return tools.map((_tool, id) => ofWords.reduce((sum, best) => sum + (best.get(id) ?? 0) ** DAMPING, 0));
}

/** Returns how likely a tool is to be wanted, besides its words: 1, or less for each thing that speaks against it. */
function likelihood(query: string, said: readonly string[]): (tool: ListedTool) => number {
  const meant = new Set(said.flatMap(meaningsOf));
  const asks = QUESTION.test(query.trim());
  const named = SYSTEMS.filter(({ name, searchWords }) => searchWords?.[name] && meant.has(stemmer(name)));
  return (tool) => {
    const own = termsOf(nameOf(tool)).filter((term) => term !== stemmer(tool.domain));
    const unasked = own.filter((term) => !meant.has(term));
    const against: [boolean, number][] = [
      [tool.annotations.readOnlyHint !== asks, 0.6],
      [named.length > 0 && tool.domain !== "core" && !named.some(({ name }) => name === tool.domain), 0.8],
      [unasked.some((term) => REMOVING.has(term)), 0.7],
      [!tool.core, 0.93],
    ];
    return against.reduce((product, [holds, weight]) => (holds ? product * weight : product), 0.9 ** unasked.length);
  };
}

export interface Hit {
  tool: ListedTool;
  /** Its score as a share of the best one's. */
  fit: number;
}

/** The tools that have anything to do with a task, best first. A query that names tools gets only those. */
export function searchTools(tools: readonly ListedTool[], query: string): Hit[] {
  const words: string[] = query.toLowerCase().match(/\w+/g) ?? [];
  // A name of one word, such as "doctor", may be meant as a word of the task.
  const named = tools.filter(({ name }) => words.includes(name) && (name.includes("_") || words.length <= 2));
  if (named.length > 0) return named.map((tool) => ({ tool, fit: 1 }));
  const said = [...new Set(termsOf(plainWords(query)))];
  const weightOf = likelihood(query, said);
  const byWords = wordScores(tools, said);
  const scored = tools.map((tool, id) => ({ tool, score: (byWords[id] ?? 0) * weightOf(tool) }));
  const ranked = scored.filter(({ score }) => score > 0).toSorted((a, b) => b.score - a.score);
  return ranked.map(({ tool, score }) => ({ tool, fit: score / (ranked[0]?.score ?? 1) }));
}
