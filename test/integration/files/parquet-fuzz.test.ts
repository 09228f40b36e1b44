// The Parquet codec against pyarrow, in both directions, on random tables. parquet_fuzz.py makes and compares them.
// VECFERRY_TEST_CASES sets their number, and VECFERRY_TEST_SEED explores others.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { sliceBatch } from '../../../src/core/columnar/batch.js';
import { plainBatch, plainSchema } from '../../../src/core/columnar/plain.js';
import { fromIpc, schemaFromIpc, toIpc } from '../../../src/formats/ipc.js';
import { WRITTEN_CODECS } from '../../../src/formats/parquet/codecs.js';
import { readFooter } from '../../../src/formats/parquet/footer.js';
import { readRowGroup } from '../../../src/formats/parquet/reader.js';
import { ParquetWriter } from '../../../src/formats/parquet/writer.js';
import { folder } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { seeded } from '../../support/seeded.js';

const CASES = Number(process.env.VECFERRY_TEST_CASES ?? 120);
const SEED = process.env.VECFERRY_TEST_SEED ?? '1';

/** Gives the file's rows as an Arrow stream. */
async function read(bytes: Buffer) {
  const file = {
    display: 'file',
    size: bytes.length,
    read: async (start, end) => bytes.subarray(start, end),
  };
  const footer = await readFooter(file, 'ns');
  const batches = [];
  for (const group of footer.rowGroups.keys()) {
    for await (const batch of readRowGroup(file, footer, group, footer.columns)) {
      batches.push(batch);
    }
  }
  return toIpc(plainSchema(footer.schema), batches);
}

/** Writes an Arrow stream's rows in slices, each of which becomes a page. */
async function write(arrow: Buffer, random: () => number) {
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  const schema = schemaFromIpc(arrow);
  const settings = { codec: pick(Object.values(WRITTEN_CODECS)), rowGroupBytes: pick([1, 5000, 1e9]) };
  const pieces = [];
  const writer = new ParquetWriter(schema, settings, async (bytes) => void pieces.push(Buffer.from(bytes)));
  for (const given of fromIpc(arrow)) {
    const batch = plainBatch(given, plainSchema(schema));
    for (let start = 0, end; start < batch.numRows; start = end) {
      end = Math.min(batch.numRows, start + pick([1, 11, 64, 2000]));
      await writer.write(sliceBatch(batch, start, end));
    }
  }
  await writer.end();
  return Buffer.concat(pieces);
}

test.for(Array.from({ length: CASES }, (_, place) => place))(
  'table %i, from pyarrow and to it',
  async (place) => {
    const [original, theirs, ours, asRead] = ['original', 'theirs', 'ours', 'read'].map((name) =>
      join(folder, name),
    );
    const given = { seed: `${SEED}/${place}`, original, theirs, ours, as_read: asRead };
    await python('import parquet_fuzz; parquet_fuzz.write_case(seed, theirs, original)', given);
    writeFileSync(asRead, await read(readFileSync(theirs)));
    writeFileSync(ours, await write(readFileSync(original), seeded(104_729 * place)));
    await python(
      `
    import parquet_fuzz
    table = pa.ipc.open_stream(original).read_all()
    parquet_fuzz.check_read(table, as_read)
    parquet_fuzz.check_written(table, ours)`,
      given,
    );
  },
);
