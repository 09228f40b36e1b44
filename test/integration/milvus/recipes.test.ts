// docs/recipes.md and examples/README.md as they are written, with Milvus Lite as each server.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { loadPca } from 'vecferry';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { createProgram } from '../../../dist/src/cli/program.js';
import { startEndpoint, vectorOf } from '../../servers/embeddings.js';
import { startLite3 } from '../../servers/milvus.js';
import { folder, readRejects, ROOT, save } from '../../support/command.js';
import { parsePage, writeNamedBlocks } from '../../support/manual.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';
import { commandsOn } from '../../support/shell-words.js';

// A recipe copies all that its server holds, so these are the file's own.
const [milvus, other] = [useServer(() => startLite3()), useServer(() => startLite3())];
const endpoint = useServer(startEndpoint);

const [RECIPES, EXAMPLES] = [parsePage('docs/recipes.md'), parsePage('examples/README.md')];

// The commands run in this process, since starting each would take most of the file's time.
beforeAll(() => process.chdir(folder));
afterAll(() => process.chdir(ROOT));

/** Gives how the command ended. */
async function perform([program, ...words]: string[]) {
  if (program === 'node') {
    await promisify(execFile)(process.execPath, words);
    return 'ok';
  }
  expect(program).toBe('vecferry');
  let outcome;
  await createProgram(async (load, declared) => {
    outcome = await (await load()).run(declared.args, declared.opts(), {});
  }).parseAsync(words, { from: 'user' });
  return outcome.result.status;
}

/** Writes a section's files, and runs its commands, each of which must end with that status. */
async function follow(section: string, { page = RECIPES, status = 'ok' } = {}) {
  const blocks = page.blocks
    .filter((block) => block.section === section)
    .map((block) => ({
      ...block,
      text: block.text
        .replaceAll(/milvus:\/\/(localhost|old):19530\//g, milvus.at(''))
        .replaceAll('milvus://new:19530/', other.at(''))
        .replaceAll('http://localhost:8080', endpoint.url),
    }));
  // The pages' other addresses are made up, and nothing may be sent to them.
  expect(blocks.map(({ text }) => text).join()).not.toMatch(/\w:\/\/(?!127\.0\.0\.1:)/);
  writeNamedBlocks(blocks, folder);
  const variables = { MILVUS_URL: milvus.at('').slice(0, -1) };
  vi.stubEnv('MILVUS_URL', variables.MILVUS_URL);
  const commands = blocks
    .flatMap(({ language, text }) => (language === 'sh' ? text.split('\n') : []))
    .flatMap((line) => commandsOn(line, variables));
  expect(commands).not.toEqual([]);
  for (const words of commands) {
    expect(await perform(words), words.join(' ')).toBe(status);
  }
}

/** Python that holds a collection to `items.lance`. */
const holdsItems = (name: string) =>
  `same(rows(client, "${name}"), lance.dataset("${folder}/items.lance").to_table().to_pylist())`;

// Each works on what those before it have left, as a reader would.
describe('the recipes on Milvus', () => {
  beforeAll(() =>
    python(
      `
      values = pa.array(np.random.default_rng(1).normal(size=200 * 160).astype("f4"))
      table = pa.table({"id": range(200), "title": [f"item {i}" for i in range(200)], "vector": pa.FixedSizeListArray.from_arrays(values, 160)})
      lance.write_dataset(table, f"{folder}/items.lance")
      os.makedirs(f"{folder}/products")
      pq.write_table(pa.table({"sku": ["a", "b"], "vector": vectors(2)}), f"{folder}/products/0.parquet")`,
      { folder },
    ),
  );

  test('Lance or Parquet to Milvus', async () => {
    await follow('lance-or-parquet-to-milvus');
    await milvus.python(holdsItems('items'));
    await milvus.python(`
      same([row["sku"] for row in rows(client, "products", "sku")], ["a", "b"])
      same(client.describe_index("products", "vector")["metric_type"], "IP")`);
  });

  test('migrate a database', async () => {
    await follow('migrate-a-milvus-database');
    await other.python(holdsItems('items'));
    await other.python('same(client.describe_index("products", "vector")["index_type"], "HNSW")');
  });

  test('back up and restore', async () => {
    await follow('back-up-to-parquet-and-restore');
    await milvus.python(holdsItems('items_restored'));
  });

  test('shrink vectors', async () => {
    await follow('shrink-vectors-with-pca');
    const [before, after] = await milvus.python(
      'result = [[float(x) for x in rows(client, name)[7]["vector"]] for name in ["items", "items_128"]]',
    );
    expect([...(await loadPca(join(folder, 'pca-128.json'))).project(before)]).toEqual(after);
    expect(after).toHaveLength(128);
  });

  test('put bad rows aside', async () => {
    const vectors = Array.from({ length: 20 }, (_, id) => (id === 5 ? [0.5] : [0.5, id]));
    save('scraped.jsonl', vectors.map((vector, id) => `${JSON.stringify({ id, vector })}\n`).join(''));
    await follow('put-bad-rows-aside', { status: 'rejected' });
    expect(readRejects(join(folder, 'bad.jsonl'))).toMatchObject([{ key: { id: 5 }, column: 'vector' }]);
    await milvus.python('same(count(client, "scraped"), 19)');
  });

  test('repair', async () => {
    await milvus.python(`
      client.upsert("items", [{**rows(client, "items")[3], "title": "altered"}])
      client.delete("items", ids=[4])`);
    await follow('repair');
    await milvus.python(holdsItems('items'));
  });

  test('change the embedding model', async () => {
    await follow('change-the-embedding-model');
    for (const name of ['items_v2', 'items']) {
      const vector = await milvus.python('result = [float(x) for x in rows(client, name)[7]["vector"]]', {
        name,
      });
      expect(vector.slice(0, -1)).toEqual(vectorOf('item 7').slice(0, -1));
    }
  });
});

test('the recipe that dedupes keeps the newest row of each URL', async () => {
  mkdirSync(join(folder, 'crawl'));
  await python(
    'pq.write_table(pa.table({"url": ["a", "b", "a"], "fetched_at": [1, 2, 3]}), f"{folder}/crawl/0.parquet")',
    { folder },
  );
  await follow('dedupe');
  const kept = await python('result = pq.read_table(f"{folder}/unique").sort_by("url").to_pydict()', {
    folder,
  });
  expect(kept).toEqual({ url: ['a', 'b'], fetched_at: [3, 2] });
});

test('the recipe for a training set pairs each caption with its photo', async () => {
  cpSync(join(ROOT, 'examples/training/photos'), join(folder, 'photos'), { recursive: true });
  save('captions.csv', 'id,image_id,caption\n1,circle,A red circle.\n2,bar,A purple bar.\n');
  await follow('build-a-training-set');
  const [first] = readRejects(join(folder, 'sft/train.jsonl'));
  expect(first.conversations.map(({ value }) => value)).toEqual([
    '<image>Describe the picture.',
    'A red circle.',
  ]);
  expect(readFileSync(join(folder, 'sft', first.images[0]))).toEqual(
    readFileSync(join(folder, 'photos/circle.jpg')),
  );
});

test('the examples that need only Milvus run on the samples', async () => {
  for (const name of ['make-samples.js', 'products.yaml', 'shrink-digits.yaml']) {
    cpSync(join(ROOT, 'examples', name), join(folder, 'examples', name));
  }
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  save('package.json', '{"type": "module"}');
  await follow('products', { page: EXAMPLES });
  await follow('pca', { page: EXAMPLES });
  await milvus.python(`
    same(count(client, "live_products"), 90)
    same([len(row["vector"]) for row in rows(client, "digits_16")], [16] * 200)`);
});
