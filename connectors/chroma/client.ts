// Chroma's HTTP API, for one database. A method that only reads retries by itself, and any other tries once.
import type { CheckedBatch, HttpCall, PlacedColumn, RunContext, StoredRecord } from 'vecferry/connector';
import {
  failed,
  fromRecords,
  httpCaller,
  invalid,
  listByOffset,
  PageSize,
  parseVectorList,
  readByIds,
  splitItems,
  splitMembers,
} from 'vecferry/connector';
import type { Described } from './description.js';
import { withExactValues } from './metadata.js';
import type { ChromaAddress, SourceOptions } from './options.js';

type Reply = Record<'documents' | 'uris', (string | null)[] | null> & { readonly ids: string[] };

/** Takes the embeddings out of a reply. JSON.parse would spend most of a read's time on them. */
function splitEmbeddings(reply: Buffer): [rest: string, vectors: Float32Array[]] {
  const member = reply.indexOf('"embeddings":[[');
  if (member < 0) {
    return [String(reply), []];
  }
  const { vectors, end } = parseVectorList(reply, reply.indexOf('[', member));
  return [`${reply.toString('utf8', 0, member)}"embeddings":null${reply.toString('utf8', end)}`, vectors];
}

/** The part of a record that holds a slot. */
const partOf = (slot: string): string => (/^#(?!payload)/.test(slot) ? `${slot.slice(1)}s` : 'metadatas');

export class Client {
  /** Its paths start at the database's collections. */
  readonly tryCall: HttpCall;
  readonly #size: PageSize;

  private constructor(
    readonly address: ChromaAddress,
    readonly context: RunContext,
    readonly maxRows: number,
    send: HttpCall,
  ) {
    this.tryCall = (method, path, ...rest) =>
      send(method, `${address.databasePath}/collections${path}`, ...rest);
    this.#size = new PageSize(2 << 20, maxRows);
  }

  static async connect(address: ChromaAddress, options: SourceOptions, context: RunContext): Promise<Client> {
    const send = httpCaller({
      ...address,
      token: options.token || address.token,
      tokenHeader: 'x-chroma-token',
      timeoutMs: options.timeout,
      maxBodyBytes: 40 << 20,
      // It answers 500 to mistakes too, such as a rename onto a name that is taken.
      passing: /locked|busy|timed out|unavailable/i,
      signal: context.signal,
    });
    const maxRows = Number(
      /"max_batch_size":\s*(\d+)/.exec(String(await send('GET', '/pre-flight-checks')))?.[1],
    );
    if (!maxRows) {
      throw invalid(`no Chroma 1.0 or later answers at ${address.display}`, 'check the host and the port');
    }
    if (!(await send('GET', address.databasePath))) {
      throw invalid(
        `the database of ${address.display} does not exist`,
        "create it with Chroma's AdminClient",
      );
    }
    return new Client(address, context, maxRows, send);
  }

  async call(...request: Parameters<HttpCall>): Promise<Buffer> {
    const reply = await this.tryCall(...request);
    if (reply === undefined) {
      throw failed(`${this.address.display} was dropped or replaced meanwhile`, 'run the same command again');
    }
    return reply;
  }

  async ask<Answer>(path: string, body?: object): Promise<Answer> {
    const reply = await this.context.retry(() => this.call(body ? 'POST' : 'GET', path, body));
    return JSON.parse(String(reply)) as Answer;
  }

  async describe(name: string): Promise<Described | undefined> {
    const reply = (await this.context.retry(() => this.tryCall('GET', `/${name}`)))?.toString();
    const metadata = new Map(splitMembers(new Map(splitMembers(reply ?? '')).get('metadata') ?? ''));
    return reply ? { ...(JSON.parse(reply) as Described), metadata } : undefined;
  }

  async list(): Promise<string[]> {
    return (await this.ask<Described[]>('')).map(({ name }) => name).sort();
  }

  /** The records as they are stored, with at least these slots. */
  async get(id: string, request: object, slots: readonly string[]): Promise<StoredRecord[]> {
    const include = [...new Set(slots.map(partOf))].filter((part) => part !== 'ids');
    const whole = await this.context.retry(() => this.call('POST', `/${id}/get`, { ...request, include }));
    const [reply, embeddings] = splitEmbeddings(whole);
    const { ids, documents, uris } = JSON.parse(reply) as Reply;
    // JSON.parse has rounded the metadata's integers.
    const metadatas = splitItems(splitMembers(`{${reply.slice(reply.indexOf('"metadatas":'))}`)[0][1]);
    return ids.map((one, row) => ({
      id: one,
      vector: embeddings.at(row) ?? [],
      texts: { '#document': documents?.[row], '#uri': uris?.[row] },
      metadata: new Map(splitMembers(metadatas.at(row) ?? '')),
    }));
  }

  listRecords(id: string, slots: readonly string[]): AsyncIterable<StoredRecord[]> {
    return listByOffset(10_000, (offset, limit) => this.get(id, { offset, limit }, slots));
  }

  read(
    id: string,
    ids: readonly string[],
    columns: readonly PlacedColumn[],
    taken: ReadonlySet<string>,
  ): AsyncIterable<CheckedBatch> {
    const slots = columns.map(({ slot }) => slot);
    return readByIds(ids, this.#size, async (some) => {
      const found = await this.get(id, { ids: some }, slots);
      return found.length > 0 ? fromRecords(found.map(withExactValues), columns, taken) : undefined;
    });
  }
}
