import { readFileSync } from "node:fs";
import addFormats from "ajv-formats";
import { Ajv2020 } from "ajv/dist/2020.js";
import { parse } from "yaml";
import type { FakeRequest } from "./network.js";

export interface SpecVerdict {
  /** "GET /zones/{zone_id}/dns_records"; undefined when the document has no such operation. */
  operation?: string;
  operationId?: string;
  /** Empty when the request is valid. */
  problems: string[];
}

const METHODS = ["get", "head", "post", "put", "patch", "delete"];
const ANNOTATIONS = ["example", "examples", "default", "discriminator", "nullable", "readOnly", "id", "$schema"];

function load(file: string) {
  const text = readFileSync(file, "utf8");
  // go-swagger writes `!!float 5`, which YAML 1.2 would read as a string.
  return file.endsWith(".json") ? JSON.parse(text) : parse(text.replace(/!!float (?=-?\d)/g, ""));
}

/** Checks recorded requests against an OpenAPI 3.x or Swagger 2 document. */
export class ApiSpec {
  /** May be amended before the first check, where the real service is known to differ. */
  document: any;
  #basePath: string;
  #ajv = addFormats(new Ajv2020({ strict: false, allErrors: true, unicodeRegExp: false, logger: false }));
  #validators = new Map();
  #references = new Map<string, string>();

  /** `source` is a JSON or YAML file, or a parsed document. `basePath` defaults to the document's own. */
  constructor(source: string | object, { basePath }: { basePath?: string } = {}) {
    this.document = typeof source === "string" ? load(source) : source;
    const server = this.document.servers?.[0]?.url?.replace(/^\w+:\/\/[^/]*/, "");
    this.#basePath = (basePath ?? this.document.basePath ?? server ?? "").replace(/\/$/, "");
  }

  /** Every operation of the document, in the form that `check` names them. */
  operations(): string[] {
    return Object.entries(this.document.paths).flatMap(([path, item]) =>
      METHODS.filter((method) => item[method]).map((method) => `${method.toUpperCase()} ${path}`),
    );
  }

  check(request: FakeRequest): SpecVerdict {
    const method = request.method.toLowerCase();
    const found = this.#find(method, request.path);
    if (!found) return { problems: [`${request.method} ${request.path} is not in the document`] };
    const item = this.document.paths[found.template];
    const parameters = [...(item[method].parameters ?? []), ...(item.parameters ?? [])].map((each) =>
      this.#resolve(each),
    );
    const operation = `${request.method} ${found.template}`;
    const problems = [
      ...this.#parameterProblems(parameters, "path", found.values),
      ...this.#parameterProblems(parameters, "query", request.query),
      ...this.#bodyProblems(item[method], parameters, request),
    ];
    return { operation, operationId: item[method].operationId, problems: problems.map((p) => `${operation}: ${p}`) };
  }

  /** The distinct problems of many requests. */
  problemsIn(requests: FakeRequest[]): string[] {
    return [...new Set(requests.flatMap((request) => this.check(request).problems))];
  }

  #find(method: string, path: string) {
    if (!path.startsWith(`${this.#basePath}/`)) return undefined;
    const segments = path.slice(this.#basePath.length).split("/");
    const matches = Object.keys(this.document.paths).flatMap((template) => {
      const parts = template.split("/");
      const values = new URLSearchParams();
      const fits = (part: string, index: number) => {
        if (!part.startsWith("{")) return part === segments[index];
        values.set(part.slice(1, -1), decodeURIComponent(segments[index]));
        return segments[index] !== "";
      };
      const fitting = this.document.paths[template][method] && parts.length === segments.length && parts.every(fits);
      return fitting ? [{ template, values }] : [];
    });
    // A literal segment wins over a parameter.
    return matches.toSorted((a, b) => a.values.size - b.values.size)[0];
  }

  #parameterProblems(parameters: any[], place: string, given: URLSearchParams): string[] {
    const declared = parameters.filter((parameter) => parameter.in === place);
    const missing = declared.filter(({ name, required }) => place === "query" && required && !given.has(name));
    const wrong = [...new Set(given.keys())].flatMap((name) => {
      const parameter = declared.find((candidate) => candidate.name === name);
      if (!parameter) return place === "query" ? [`unknown query parameter ${name}`] : [];
      // Swagger 2 puts the schema's keywords on the parameter itself.
      const schema = parameter.schema ?? parameter;
      const texts = given.getAll(name);
      const listed = texts.flatMap((text) => text.split(","));
      const readings = [listed, listed.map(fromText), ...(texts.length === 1 ? [fromText(texts[0]), texts[0]] : [])];
      const verdicts = readings.map((value) => this.#validate(schema, value, `${place} parameter ${name}`));
      return verdicts.some((problems) => problems.length === 0) ? [] : verdicts.at(-1);
    });
    return [...missing.map(({ name }) => `query parameter ${name} is required`), ...wrong];
  }

  #bodyProblems(operation: any, parameters: any[], request: FakeRequest): string[] {
    const body = this.#resolve(operation.requestBody) ?? parameters.find((parameter) => parameter.in === "body");
    if (request.text === "") return body?.required ? ["a body is required"] : [];
    if (!body) return parameters.some((parameter) => parameter.in === "formData") ? [] : ["it takes no body"];
    const type = request.headers["content-type"]?.split(";")[0] ?? "";
    const consumed = operation.consumes ?? this.document.consumes ?? ["application/json"];
    const content = body.content ?? Object.fromEntries(consumed.map((each: string) => [each, body]));
    const media = content[type] ?? content["*/*"];
    if (!media) return [`content type "${type}" is not one of ${Object.keys(content).join(", ")}`];
    if (!media.schema || !/[/+]json$/.test(type)) return [];
    return request.json === undefined ? ["the body is not JSON"] : this.#validate(media.schema, request.json, "body");
  }

  #validate(schema: object, value: unknown, what: string): string[] {
    if (!this.#validators.has(schema)) this.#validators.set(schema, this.#ajv.compile(this.#toJsonSchema(schema)));
    const validate = this.#validators.get(schema);
    if (validate(value)) return [];
    const extra = (params) => (params.additionalProperty ? ` (${params.additionalProperty})` : "");
    return validate.errors.slice(0, 5).map((e) => `${what}${e.instancePath} ${e.message}${extra(e.params)}`);
  }

  #resolve(node: any): any {
    if (!node?.$ref) return node;
    const keys = node.$ref.split("/").slice(1);
    return this.#resolve(keys.reduce((at, key) => at[key.replaceAll("~1", "/").replaceAll("~0", "~")], this.document));
  }

  #referenceId(node: { $ref: string }): string {
    if (!this.#references.has(node.$ref)) {
      const id = `schema-${this.#references.size}`;
      this.#references.set(node.$ref, id);
      this.#ajv.addSchema(this.#toJsonSchema(this.#resolve(node)), id, undefined, false);
    }
    return this.#references.get(node.$ref);
  }

  #isReadOnly(schema: any, key: string): boolean {
    const { properties, allOf = [], oneOf = [], anyOf = [] } = this.#resolve(schema);
    const parts = [...allOf, ...oneOf, ...anyOf];
    return Boolean(this.#resolve(properties?.[key])?.readOnly) || parts.some((part) => this.#isReadOnly(part, key));
  }

  /** OpenAPI's dialect as plain JSON Schema, for a request: what is read-only is not required. */
  #toJsonSchema(node: any): any {
    if (typeof node !== "object" || node === null) return node;
    if (node.$ref) return { $ref: this.#referenceId(node) };
    const convert = (each: unknown) => this.#toJsonSchema(each);
    const schema = Object.fromEntries(Object.entries(node).filter(([key]) => !ANNOTATIONS.includes(key)));
    for (const key of ["items", "additionalProperties", "not"]) if (key in node) schema[key] = convert(node[key]);
    for (const key of ["allOf", "anyOf", "oneOf"]) if (key in node) schema[key] = node[key].map(convert);
    if (node.properties) {
      schema.properties = Object.fromEntries(Object.entries(node.properties).map(([key, p]) => [key, convert(p)]));
    }
    const writable = (key: string) => !this.#isReadOnly(node, key);
    schema.required = Array.isArray(node.required) ? [...new Set(node.required.filter(writable))] : [];
    for (const [flag, bound] of [
      ["exclusiveMinimum", "minimum"],
      ["exclusiveMaximum", "maximum"],
    ]) {
      if (typeof node[flag] === "boolean") schema[flag] = node[flag] ? node[bound] : undefined;
    }
    return node.nullable || node["x-nullable"] ? { anyOf: [schema, { type: "null" }] } : schema;
  }
}

function fromText(text: string): unknown {
  return /^(true|false|-?(0|[1-9]\d*)(\.\d+)?)$/.test(text) ? JSON.parse(text) : text;
}
