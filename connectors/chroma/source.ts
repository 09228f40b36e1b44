// Chroma has no snapshot. Opening lists the ids, and each split then reads its own.
import type { PlacedColumn, Source } from 'vecferry/connector';
import {
  columnSpec,
  countedSource,
  didYouMean,
  fieldIn,
  fieldOf,
  invalid,
  keysTaken,
  objectText,
  Schema,
  selectFields,
  SLOT_KEY,
  withColumnSpec,
} from 'vecferry/connector';
import { Client } from './client.js';
import { type Described, LAYOUT_KEY, layoutOf, NATIVE_KEY, OWN_NAME, searchOf } from './description.js';
import { withExactValues } from './metadata.js';

const SPLIT_ROWS = 1024;

type Opening = Parameters<typeof Client.connect>;

export async function listCollections(...opening: Opening): Promise<string[]> {
  return (await (await Client.connect(...opening)).list()).filter((name) => !name.startsWith(OWN_NAME));
}

/** Lists the ids, and adds a column for whatever the rows hold that the collection's layout has no place for. */
async function survey(client: Client, found: Described): Promise<[string[], PlacedColumn[]]> {
  const column = (slot: string, type: string): PlacedColumn => ({
    slot,
    field: fieldOf(slot.slice(1), type),
  });
  const [document, uri] = [column('#document', 'string'), column('#uri', 'string')];
  const payload = { slot: '#payload', field: withColumnSpec(fieldOf('$meta', 'json'), { payload: true }) };
  const embedding = column('#embedding', found.dimension ? `float32[${found.dimension}]` : 'list<float32>');
  const known = layoutOf(found)?.columns ?? [column('#id', 'string'), document, embedding, payload];
  const open = [document, payload, uri].filter(({ slot }) => !fieldIn(known, slot));
  const [taken, ids, used] = [keysTaken(known), [] as string[], new Set<string>()];
  for await (const page of client.listRecords(
    found.id,
    open.map(({ slot }) => slot),
  )) {
    for (const { id, texts, metadata } of page.map(withExactValues)) {
      ids.push(id);
      Object.entries(texts).forEach(([slot, text]) => typeof text === 'string' && used.add(slot));
      metadata.forEach((_, key) => taken.has(key) || used.add('#payload'));
    }
  }
  const added = open.flatMap(({ slot, field }) => {
    const isTaken = known.some((other) => other.field.name === field.name);
    return used.has(slot) ? { slot, field: isTaken ? field.clone({ name: slot }) : field } : [];
  });
  return [ids, [...known, ...added]];
}

function withSearch({ slot, field }: PlacedColumn, found: Described): PlacedColumn {
  const [real, recorded] = [searchOf(found), columnSpec(field)];
  // A recorded index of another store is one that Chroma could not build, and the next store may.
  const isCarried = recorded?.metric === real.metric && recorded?.indexes?.[0]?.native?.store !== 'chroma';
  const isBuilt = slot === '#embedding' && !isCarried;
  const hasIndex = Boolean(recorded?.indexes ?? recorded?.full_text);
  const spec = { ...recorded, ...(isBuilt && real), recorded: (!isBuilt && hasIndex) || undefined };
  const described = withColumnSpec(field, spec);
  const embedder = found.configuration_json.embedding_function;
  if (slot === '#embedding' && embedder) {
    described.metadata.set(NATIVE_KEY, JSON.stringify(embedder));
  } else if (slot === '#document' || slot === '#uri') {
    described.metadata.set(SLOT_KEY, slot);
  }
  return { slot, field: described };
}

export async function openSource(...[address, options, context]: Opening): Promise<Source> {
  const client = await Client.connect(address, options, context);
  const { collection: name, display } = address;
  const found = await client.describe(name);
  if (!found) {
    throw invalid(`there is no collection at ${display}${didYouMean(name, await client.list())}`);
  }
  const { key = ['id'], metadata = {} } = layoutOf(found) ?? {};
  const [ids, surveyed] = await survey(client, found);
  const all = surveyed.map((column) => withSearch(column, found));
  const fields = selectFields(
    all.map(({ field }) => field),
    options.columns,
    name,
  );
  const columns = fields.flatMap((field) => all.filter((column) => column.field === field));
  const own = [...found.metadata].filter(([one]) => one !== LAYOUT_KEY).sort();
  const native = own.length > 0 && { [NATIVE_KEY]: objectText(own) };
  return countedSource<{ rows: number; ids: string[] }>({
    name,
    place: found.id,
    schema: new Schema(fields, new Map(Object.entries({ ...metadata, ...native }))),
    key: key.length > 0 && key.every((part) => fields.some((field) => field.name === part)) ? key : undefined,
    rowCount: ids.length,
    isLive: options.live,
    *splits() {
      for (let start = 0; start < ids.length; start += SPLIT_ROWS) {
        yield { rows: Math.min(SPLIT_ROWS, ids.length - start), ids: ids.slice(start, start + SPLIT_ROWS) };
      }
    },
    read: (split) => client.read(found.id, split.ids, columns, keysTaken(all)),
    close: () => Promise.resolve(),
  });
}
