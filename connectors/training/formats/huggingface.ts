// Parquet as Hugging Face's `datasets` writes it, with a list of its Image feature.
import { Binary, Field, List, type RecordBatch, Schema, Struct, Utf8 } from '../../../src/core/arrow.js';
import { columnsOf, makeBatch } from '../../../src/core/columnar/batch.js';
import { bytesColumn, bytesReader, itemStart, makeColumn } from '../../../src/core/columnar/column.js';
import { typeName } from '../../../src/core/columnar/field.js';
import { MIXED_BLOCKS } from '../../../src/core/contracts/row-access.js';
import { invalid } from '../../../src/core/errors.js';
import type { DataFile } from '../../../src/files/format.js';
import { readFooter } from '../../../src/formats/parquet/footer.js';
import { readRowGroup } from '../../../src/formats/parquet/reader.js';
import { ParquetWriter } from '../../../src/formats/parquet/writer.js';
import { LruCache } from '../lru-cache.js';
import { type Content, idOf, type Sample } from '../sample.js';
import { datasetCard } from './card.js';
import { padded, type SetFormat, type ShardEncoder, type ShardReader } from './format.js';

/** A reader that wants one row must read its whole group. */
const GROUP_BYTES = 8 << 20;
const ROW_BYTES = 128;
/** One set of blocks is being read while the next one starts. */
const HELD_GROUPS = 2 * MIXED_BLOCKS;

// `datasets` honours the features only if the fields are just these: nullable, and `bytes` before `path`.
const IMAGE = new Struct([new Field('bytes', new Binary(), true), new Field('path', new Utf8(), true)]);
const IMAGES = new List(new Field('item', IMAGE, true));
const TEXTS = ['id', 'prompt', 'response'];
const FEATURES = {
  ...Object.fromEntries(TEXTS.map((name) => [name, { dtype: 'string', _type: 'Value' }])),
  images: { feature: { _type: 'Image' }, _type: 'Sequence' },
};
const SCHEMA = new Schema(
  [...TEXTS.map((name) => new Field(name, new Utf8(), true)), new Field('images', IMAGES, true)],
  new Map([['huggingface', JSON.stringify({ info: { features: FEATURES } })]]),
);

type Row = Content & { readonly id: string };
type RecentGroups = LruCache<Promise<Row[]>>;

function estimateBytes(sample: Sample): number {
  const texts = Buffer.byteLength(idOf(sample) + sample.prompt + sample.response);
  return sample.pictures.reduce((sum, { length }) => sum + length + ROW_BYTES, texts + ROW_BYTES);
}

function batchOf(samples: readonly Sample[]): RecordBatch {
  const pictures = samples.flatMap((sample) => sample.pictures);
  const offsets = new Int32Array(samples.length + 1);
  samples.forEach((sample, row) => (offsets[row + 1] = offsets[row] + sample.pictures.length));
  const members = [bytesColumn(pictures, new Binary()), bytesColumn(pictures.map(() => null))];
  const items = makeColumn(IMAGE, pictures.length, { children: members });
  return makeBatch(SCHEMA, samples.length, [
    bytesColumn(samples.map(idOf)),
    bytesColumn(samples.map(({ prompt }) => prompt)),
    bytesColumn(samples.map(({ response }) => response)),
    makeColumn(IMAGES, samples.length, { offsets, children: [items] }),
  ]);
}

function rowsOf(batch: RecordBatch): Row[] {
  const [ids, prompts, responses, images] = columnsOf(batch);
  const [id, prompt, response, bytes] = [ids, prompts, responses, images.children[0].children[0]].map(
    bytesReader,
  );
  return Array.from({ length: batch.numRows }, (_, row) => {
    const first = itemStart(images, row);
    return {
      id: String(id(row)),
      prompt: String(prompt(row)),
      response: String(response(row)),
      pictures: Array.from({ length: itemStart(images, row + 1) - first }, (_, item) => bytes(first + item)),
    };
  });
}

/** Each group is one batch, so the bytes do not depend on how the rows came. */
function openEncoder(emit: (bytes: Uint8Array) => Promise<void>): ShardEncoder {
  const writer = new ParquetWriter(SCHEMA, { codec: 'SNAPPY', rowGroupBytes: 0 }, emit);
  const held: Sample[] = [];
  let heldBytes = 0;
  const flush = async (): Promise<void> => {
    heldBytes = 0;
    if (held.length > 0) {
      await writer.write(batchOf(held.splice(0)));
    }
  };
  return {
    async add(sample) {
      held.push(sample);
      heldBytes += estimateBytes(sample);
      if (heldBytes >= GROUP_BYTES) {
        await flush();
      }
      return [0, 0];
    },
    end: () => flush().then(() => writer.end()),
  };
}

/** `groups` holds the latest row groups of all shards. */
async function openReader(file: DataFile, groups: RecentGroups): Promise<ShardReader> {
  const footer = await readFooter(file, 'us');
  if (String(footer.schema.fields.map(typeName)) !== String(SCHEMA.fields.map(typeName))) {
    throw invalid(`${file.display} does not have the columns that vecferry wrote`, 'build the set again');
  }
  const blocks = footer.rowGroups.map((group) => Number(group.num_rows));
  const starts = [0];
  blocks.forEach((rows, group) => starts.push(starts[group] + rows));
  const readGroup = async (group: number): Promise<Row[]> => {
    const batches: Row[][] = [];
    for await (const batch of readRowGroup(file, footer, group, footer.columns)) {
      batches.push(rowsOf(batch));
    }
    return batches.flat();
  };
  return {
    blocks,
    async read(rows) {
      const contents: (Content | undefined)[] = [];
      for (const wanted of rows) {
        const group = starts.findIndex((start) => start > wanted.row) - 1;
        const held = group < 0 ? [] : await groups.get(`${group} ${file.display}`, () => readGroup(group));
        const found = held[wanted.row - starts[group]] as Row | undefined;
        contents.push(found?.id === idOf(wanted) ? found : undefined);
      }
      return contents;
    },
  };
}

export function huggingface(): SetFormat {
  const groups: RecentGroups = new LruCache(HELD_GROUPS);
  return {
    tokens: undefined,
    hasImageFiles: false,
    defaultShardBytes: 5e8,
    countsShards: true,
    fields: ['prompt', 'response', 'images'],
    shardName: ({ split, number, count }) => `data/${split}-${padded(number)}-of-${padded(count)}.parquet`,
    estimateBytes,
    openEncoder,
    openReader: (file) => openReader(file, groups),
    metadataFiles: (shards, name) => datasetCard(shards, name, (split) => `data/${split}-*.parquet`),
  };
}
