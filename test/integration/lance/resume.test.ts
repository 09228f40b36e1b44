// Runs into Lance tables and folders of files that are stopped, and carried on by the same command.
import { describe, expect, test } from 'vitest';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { fresh } from '../../support/command.js';
import { pauseAt } from '../../support/dying.js';
import { python } from '../../support/oracle.js';
import { repeats } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';
import { ROWS, stoppedJob } from '../../support/stopped-job.js';

const s3 = useServer(startS3);

const PRELUDE = `
import pyarrow.csv, pyarrow.dataset, pyarrow.fs, pyarrow.json
files, remote = pyarrow.fs.LocalFileSystem(), None
if options:
    files = pyarrow.fs.S3FileSystem(access_key=options['access_key_id'], secret_key=options['secret_access_key'],
                                    endpoint_override=options['endpoint'], region='us-east-1')
    remote = {**options, 'allow_http': 'true', 'region': 'us-east-1'}
root = location.removeprefix('s3://')
listed = files.get_file_info(pyarrow.fs.FileSelector(root, allow_not_found=True, recursive=True))
names = [info.path[len(root) + 1:] for info in listed if info.is_file and '/_vecferry-marks/' not in info.path]
def uploads():
    if not options: return []
    client = s3_client(options)
    bucket, prefix = root.split('/', 1)
    return [upload['Key'] for upload in client.list_multipart_uploads(Bucket=bucket, Prefix=prefix + '/').get('Uploads', [])]
`;

function somewhere(isRemote: boolean, ending = '') {
  const { name, path } = fresh();
  const location = (isRemote ? `s3://${BUCKET}/${name}` : path.replace(/\.lance$/, '')) + ending;
  const options = isRemote ? s3.options : null;
  return {
    location,
    settings: isRemote ? { 'target.s3': options } : {},
    python: (...lines: string[]) => python(PRELUDE + lines.join('\n'), { location, options }),
  };
}

function lanceTable(isRemote = false) {
  const place = somewhere(isRemote, '.lance');
  const withTable = (...lines: string[]) =>
    place.python(
      `table = lance.dataset(location, storage_options=remote) if any(name.endswith('.manifest') for name in names) else None`,
      ...lines,
    );
  return {
    ...place,
    python: withTable,
    version: () => withTable('result = table.version'),
    rows: () =>
      withTable(
        'if table is not None: table.validate()',
        'result = [] if table is None else [list(row.values())[:3] for row in table.to_table().to_pylist()]',
      ),
    leftovers: () =>
      withTable(
        `versions = [table.checkout_version(version['version']) for version in table.versions()]`,
        `used = {'data/' + file.path for version in versions for part in version.get_fragments() for file in part.data_files()}`,
        `result = uploads() + [name for name in names if 'vecferry' in name or name.startswith('data/') and name not in used]`,
      ),
  };
}

function fileFolder(format: 'parquet' | 'csv' | 'jsonl', isRemote = false) {
  const place = somewhere(isRemote);
  return {
    ...place,
    location: `${format}:${place.location}/`,
    settings: { ...place.settings, 'target.file_size': '60KB' },
    rows: () =>
      place.python(
        `paths = [root + '/' + name for name in names if name.endswith('.${format}')]`,
        `read = pyarrow.dataset.dataset(paths, format='${format.replace(/l$/, '')}', filesystem=files)`,
        'rows = [list(row.values())[:3] for row in read.to_table().to_pylist()]',
        'result = [[n, title, json.loads(vector) if isinstance(vector, str) else vector] for n, title, vector in rows]',
      ),
    leftovers: () =>
      place.python(
        `assert '_SUCCESS' in names`,
        `result = uploads() + [name for name in names if name != '_SUCCESS' and not name.endswith('.${format}')]`,
      ),
  };
}

const MANIFEST = 'link .*manifest';

describe('Lance', () => {
  test.for([
    ['sync', true],
    ['append', false],
  ] as const)('a first %s is stopped at every boundary, and is one version', async ([mode, keyed]) => {
    const table = lanceTable();
    const job = await stoppedJob(table, mode, { keyed });
    await job.stopAt('after write');
    await job.stopAt('after prepare');
    await job.stopAt('after checkpoint', 1, 'SIGKILL', { 'target.concurrency': 1 });
    await job.stopAtRandom();
    await job.stopAt('after write', 1, 'SIGINT');
    await job.stopAt(`before ${MANIFEST}`);
    await job.expectRows([]);
    expect((await job.complete({ 'target.concurrency': 8 })).read).toBeLessThan(ROWS);
    expect(await table.version()).toBe(1);
  });

  test.for([
    ['disk', false],
    ['S3', true],
  ] as const)('a merge on %s replaces the rows that it staged before a stop', async ([, isRemote]) => {
    const table = lanceTable(isRemote);
    const job = await stoppedJob(table, 'sync');
    await job.complete();
    const before = await job.sourceRows();
    await job.rewrite({ title: "'new' if n % 7 else f'item {n}'", where: 'n % 100' });
    await job.stopAt('after write', 6);
    await job.stopAt('after write', 1, 'SIGINT');
    await job.stopAt('after delete');
    await job.expectRows(before);
    const rows = await job.complete();
    expect([rows.written < ROWS / 2, rows.deleted, await table.version()]).toEqual([true, ROWS / 100, 2]);
  });

  test.for([...repeats(['append', true]), ['append', false], ['replace', true]] as const)(
    '%s (keyed: %s) that is killed around its commit counts once',
    async ([mode, keyed]) => {
      const table = lanceTable();
      await table.python(
        `write(location, {'${keyed ? 'id' : 'n'}': [-1], 'title': ['old'], 'vector': vectors(1)})`,
      );
      const old = await table.rows();
      const job = await stoppedJob(table, mode, { keyed });
      await job.stopAt('before finish');
      await job.expectRows(old);
      await job.stopAt(`after ${MANIFEST}`);
      const rows = await job.complete({}, [...(mode === 'append' ? old : []), ...(await job.sourceRows())]);
      expect([rows.written, await table.version()]).toEqual([0, 2]);
    },
  );

  test('what was staged from a source that has changed since is dropped', async () => {
    const table = lanceTable();
    const job = await stoppedJob(table, 'sync');
    await job.complete();
    await job.rewrite({ title: "'new'" });
    await job.stopAt('after write', 6);
    await job.rewrite({ title: "'new' if n < 10 else f'item {n}'", where: 'n != 5' });
    expect(await job.complete()).toMatchObject({ written: 9, deleted: 1 });
  });

  test("a run starts again when Lance's clean-up took its files, or when it keeps columns", async () => {
    const table = lanceTable();
    const job = await stoppedJob(table, 'upsert');
    await table.python('items(location, 10)');
    await job.stopAt('after write', 6);
    await table.python(
      `write(location, table.head(0), mode='append').cleanup_old_versions(dt.timedelta(0), delete_unverified=True)`,
    );
    expect((await job.complete()).written).toBe(ROWS);

    await table.python(`table.add_columns({'twice': 'id * 2'})`);
    await job.rewrite({ title: "'new'" });
    await job.stopAt('after write', 6);
    await job.complete();
    await table.python(`same(table.count_rows('twice = id * 2'), ${ROWS})`);
  });

  test("another writer's changes are mended, even those made during a run, and its index costs nothing", async () => {
    const table = lanceTable();
    const job = await stoppedJob(table, 'sync');
    await job.complete();
    await table.python(`table.create_scalar_index('id', 'BTREE')`);
    expect([(await job.complete()).read, await table.version()]).toEqual([0, 2]);

    await job.rewrite({ title: "'new' if n == 1 else f'item {n}'" });
    const paused = await pauseAt('before finish', 1, (env) => job.begin({}, env));
    await table.python(`table.update({'title': "'theirs'"}, 'id = 2')`);
    expect((await paused.resume()).code).toBe(0);
    expect((await job.complete()).written).toBe(1);
  });
});

describe('a folder of files', () => {
  test.for([
    ['parquet', 'replace', false],
    ...repeats(['csv', 'append', false]),
    ['parquet', 'append', true],
  ] as const)('%s in mode %s keeps its whole files (on S3: %s)', async ([format, mode, isRemote]) => {
    const job = await stoppedJob(fileFolder(format, isRemote), mode, { keyed: mode === 'replace' });
    await job.stopAt('after prepare');
    await job.stopAt('after checkpoint', 2);
    await job.stopAtRandom();
    await job.stopAt('after write', 1, 'SIGINT');
    await job.stopAt('before finish');
    await job.expectRows([]);
    expect((await job.complete({ 'target.concurrency': 8 })).read).toBeLessThan(ROWS);
  });

  test('an append that is killed while it publishes is never doubled or half there', async () => {
    const folder = fileFolder('jsonl');
    const job = await stoppedJob(folder, 'append', { keyed: false });
    await job.stopAt('after rename .*jsonl', 2);
    await job.stopAt('before rm .*/_vecferry[^/]*pending');
    await job.stopAt('after rm .*/_vecferry[^/]*pending', 2);
    expect((await job.complete()).written).toBe(0);

    const [before, names] = [await job.sourceRows(), await folder.python('result = sorted(names)')];
    await job.rewrite({ where: 'False' });
    await job.complete({}, before);
    expect(await folder.python('result = sorted(names)')).toEqual(names);
  });

  test('a replace that is killed after its commit is completed, and a changed source starts again', async () => {
    const job = await stoppedJob(fileFolder('parquet'), 'replace');
    await job.complete();
    await job.rewrite({ title: "'new'" });
    await job.stopAt('after write', 6);
    await job.rewrite({ title: "'newer' if n < 100 else 'new'", where: 'n != 5' });
    await job.stopAt('after rm .*/_vecferry[^/]*pending');
    expect((await job.complete()).written).toBe(0);
  });

  test('partitions are kept too', async () => {
    const folder = fileFolder('parquet');
    const rows = () =>
      folder.python(
        `result = [list(row.values())[:3] + [row['half']] for row in pq.read_table(root).to_pylist()]`,
      );
    const job = await stoppedJob({ ...folder, rows }, 'replace', {
      settings: { 'target.partition_by': ['half'] },
    });
    await job.rewrite({ half: 'n % 2' });
    await job.stopAt('after write', 8);
    expect((await job.complete()).read).toBeLessThan(ROWS);
  });
});
