// Lance tables whose manifests do not tell all: how large the rows are, and what their blobs refer to.
import { writeFileSync } from 'node:fs';
import { sync } from 'vecferry';
import { expect, test } from 'vitest';
import { fresh, start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { repeats } from '../../support/repeats.js';

const REPORT_PEAK = `--import=data:text/javascript,process.on('exit',()=>console.log(process.resourceUsage().maxRSS))`;

test.for([
  ['at its end', 'n >= 200_000', []],
  ...repeats(['scattered', 'n >= 180_000 and n % 21 == 5', []]),
  ...repeats(['behind a filter', 'n >= 200_000', ['--set', 'source.where=id >= 0']]),
] as const)('a table of short rows, with 1,000 of 1 MB %s, is read in 800 MB', async ([, isLarge, flags]) => {
  const paths = { source: fresh().path, target: `${fresh().path}.parquet` };
  await python(
    `
    batch = lambda ids: pa.record_batch({'id': ids, 'text': ['x' * 10**6 if ${isLarge} else 'x' for n in ids]})
    batches = (batch(range(start, start + 100)) for start in range(0, 201_000, 100))
    lance.write_dataset(batches, source, schema=batch([0]).schema)`,
    paths,
  );
  const args = ['sync', paths.source, paths.target, '--set', 'target.compression=zstd', ...flags];
  const { code, stdout, stderr } = await start(args, { env: { NODE_OPTIONS: REPORT_PEAK } }).done;
  expect(code, stderr).toBe(0);
  expect(1024 * Number(stdout.trim().split('\n').at(-1))).toBeLessThan(800e6);
  await python(
    `
    same(pq.read_table(target, columns=['id'])['id'].to_pylist(), list(range(201_000)))
    lengths = (pa.compute.binary_length(batch['text']) for batch in pq.ParquetFile(target).iter_batches(256))
    same(sum(pa.compute.sum(some).as_py() for some in lengths), 10**9 + 200_000)`,
    paths,
  );
});

test('a blob that refers to a file is read again when only that file has changed', async () => {
  const paths = { source: fresh().path, target: fresh().path };
  const file = `${fresh().path}.bin`;
  writeFileSync(file, 'old');
  await python(
    `
    data = pa.table({'id': [1, 2]}).append_column(lance.blob_field('image'), lance.blob_array([b'own', 'file://' + file]))
    lance.write_dataset(data, source, data_storage_version='2.2', allow_external_blob_outside_bases=True)`,
    { ...paths, file },
  );
  const job = { ...paths, state: fresh().path };
  await sync(job);
  writeFileSync(file, 'new');
  await sync(job);
  await python(`assert lance.dataset(target).to_table()['image'].to_pylist() == [b'own', b'new']`, paths);
});
