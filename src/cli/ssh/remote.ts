import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { z } from "zod";
import { Failure, messageOf } from "../../errors.js";
import { describePath, jsonIn } from "../../formats/data.js";
import { VERSION } from "../../instance/package.js";
import { diagnose, remoteFailure } from "./diagnosis.js";
import type { Launch } from "./target.js";

const MOST_ROWS = 200_000;
const STDERR_CHARS = 8000;

const textResult = z.object({ content: z.tuple([z.object({ text: z.string() })]) });
const toolError = z.object({ error: remoteFailure });

/** An instance that is reached through its wrapper, with no more rights than an agent has there. */
export class Remote {
  readonly #client: Client;
  readonly #timeoutMs: number;

  constructor(client: Client, timeoutMs: number) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
  }

  get version(): string {
    return this.#client.getServerVersion()?.version ?? "unknown";
  }

  async toolNames(): Promise<string[]> {
    return (await this.#client.listTools(undefined, { timeout: this.#timeoutMs })).tools.map(({ name }) => name);
  }

  async call<T>(tool: string, args: object, schema: z.ZodType<T>): Promise<T> {
    const request = { name: tool, arguments: { ...args } };
    const result = await this.#client.callTool(request, undefined, { timeout: this.#timeoutMs });
    const unexpected = (why: string): Failure =>
      new Failure(
        "upstream_error",
        `The host's answer to ${tool} ${why}.`,
        "Run the same netwright release on both sides.",
      );
    const data = jsonIn(textResult.safeParse(result).data?.content[0].text ?? "");
    if (data === undefined) throw unexpected("is not JSON");
    const refusal = result.isError ? toolError.safeParse(data).data?.error : undefined;
    if (refusal) throw new Failure(refusal.code, refusal.message, refusal.hint);
    const parsed = schema.safeParse(data);
    if (!parsed.success) throw unexpected(`is unexpected at "${describePath(parsed.error.issues[0]?.path ?? [])}"`);
    return parsed.data;
  }

  /** The first page of a list, with the rows of the following pages added until there are `wanted`. */
  async list<Page extends { items: unknown[]; nextCursor?: string }>(
    tool: string,
    args: object,
    page: z.ZodType<Page>,
    wanted = Infinity,
  ): Promise<Page> {
    const limit = Math.min(wanted, 500);
    const first = await this.call(tool, { ...args, limit }, page);
    for (let cursor = first.nextCursor; cursor !== undefined && first.items.length < wanted;) {
      const next = await this.call(tool, { ...args, limit, cursor }, page);
      first.items.push(...next.items);
      if (next.nextCursor === cursor || first.items.length > MOST_ROWS) {
        throw new Failure("too_large", `The host's ${tool} repeats a page, or has more than ${MOST_ROWS} rows.`);
      }
      cursor = next.nextCursor;
    }
    return first;
  }
}

/** Starts a wrapper, makes the MCP handshake, runs `work` and hangs up, all within the time given. */
export async function withRemote<T>(
  launch: Launch & { env?: NodeJS.ProcessEnv },
  timeoutMs: number,
  work: (remote: Remote) => Promise<T>,
): Promise<T> {
  // The SDK passes on only a few variables by itself, and ssh needs SSH_AUTH_SOCK.
  const env = Object.entries(launch.env ?? process.env).flatMap(([name, value]) => (value ? [[name, value]] : []));
  const transport = new StdioClientTransport({ ...launch, env: Object.fromEntries(env), stderr: "pipe" });
  let stderr = "";
  transport.stderr?.on("data", (chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(-STDERR_CHARS)));
  const client = new Client({ name: "netwright", version: VERSION });
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    const hint = "Check the host's load and that no start-up file of its shell waits for input, or raise --timeout.";
    timer = setTimeout(() => reject(new Failure("unavailable", `No answer within ${timeoutMs} ms.`, hint)), timeoutMs);
  });
  try {
    const session = client.connect(transport, { timeout: timeoutMs }).then(() => work(new Remote(client, timeoutMs)));
    return await Promise.race([session, late]);
  } catch (error) {
    throw error instanceof Failure ? error : diagnose(stderr, messageOf(error));
  } finally {
    clearTimeout(timer);
    await client.close();
  }
}
