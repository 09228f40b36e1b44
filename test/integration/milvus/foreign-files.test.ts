// Jobs that `init --from` wrote, run as they are.
import { expect, test } from 'vitest';
import { startLite3 } from '../../servers/milvus.js';
import { fresh, inProcess, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const lite = useServer(startLite3);

async function convertAndRun(file: string, ...words: string[]) {
  const job = `${fresh().name}.yaml`;
  for (const args of [
    ['init', '--from', file, ...words, '--output', job],
    ['sync', job],
    ['verify', job],
  ]) {
    const { code, stderr } = await inProcess(...args);
    expect(code, stderr).toBe(0);
  }
}

test('converted jobs fill a collection, migrate it, and read the copy', async () => {
  const paths = { source: fresh().path, target: fresh().path };
  await python(
    `write(source, {'isbn': ['a', 'b', 'c'], 'year': [1, 2, 3], 'embedding': vectors(3).to_pylist()})`,
    paths,
  );
  const connection = `milvus.host=127.0.0.1\nmilvus.port=${lite.port}\n`;
  const schema = ['name=books', 'primaryKeyField=isbn', 'vectorField=embedding', 'vectorDim=4'];
  await convertAndRun(
    save('write.properties', connection + schema.map((line) => `milvus.collection.${line}\n`).join('')),
    paths.source,
  );

  const server = `{milvus2x: {endpoint: "127.0.0.1:${lite.port}"}}`;
  const meta =
    '{mode: config, collection: books, fields: [{name: isbn}, {name: embedding}], milvus: {collection: copy}}';
  await convertAndRun(
    save(
      'migration.yaml',
      `dumper: {worker: {workMode: milvus2x}}\nmeta: ${meta}\nsource: ${server}\ntarget: ${server}\n`,
    ),
  );
  await lite.python(
    `same(rows(client, 'copy', 'isbn'), lance.dataset(source).to_table(['isbn', 'embedding']).to_pylist())`,
    paths,
  );

  await convertAndRun(
    save('read.properties', `${connection}milvus.collection.name=copy\nmilvus.filter=isbn != "b"`),
    paths.target,
  );
  await python(`same(sorted(lance.dataset(target).to_table()['isbn'].to_pylist()), ['a', 'c'])`, paths);
});
