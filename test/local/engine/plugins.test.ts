import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tableFromIPC } from 'apache-arrow';
import { expect, test } from 'vitest';
import { folder, readRejects, ROOT, save, vecferry } from '../../support/command.js';
import { plain } from '../../support/tables.js';

test('the example runs from a folder that has no vecferry installed', async () => {
  cpSync(join(ROOT, 'examples/plugin'), join(folder, 'example'), { recursive: true });
  expect((await vecferry('sync', 'example/job.yaml', '--mode', 'replace')).code).toBe(0);
  expect((await vecferry('verify', 'example/job.yaml')).stdout).toContain('equal: 2 rows');
  const rows = plain(tableFromIPC(readFileSync(join(folder, 'example/pets.arrow'))).toArray());
  expect(rows).toEqual([
    { id: 1, name: 'TOM' },
    { id: 2, name: 'FÉLIX' },
  ]);
  const shown = await vecferry(
    'inspect',
    'arrow:example/pets.arrow',
    '--plugin',
    'example/arrow-file.mjs',
    '--json',
  );
  expect(shown.json.first_rows).toEqual(rows);
});

test("a package's source and steps get checked options, may drop rows, and may refuse them", async () => {
  mkdirSync(join(folder, 'node_modules/counting'), { recursive: true });
  save('node_modules/counting/package.json', '{"type": "module", "exports": {"import": "./main.js"}}');
  save(
    'node_modules/counting/main.js',
    `import { defineSource, defineStep, option } from 'vecferry';
    import { tableFromArrays } from 'vecferry/arrow';
    const batchOf = (ids) => tableFromArrays({ id: Int32Array.from(ids) }).batches[0];
    class Counter {
      schema = batchOf([0]).schema;
      #rows;
      constructor(rows) { this.#rows = rows; }
      async *read() { yield batchOf(Array(this.#rows).keys()); }
    }
    const step = (name, apply) => defineStep({
      name,
      options: { id: option.integer(0) },
      open: (schema, { id }) => ({ schema, apply: (batch) => apply(batch, id) }),
    });
    export default [
      defineSource({ name: 'count', options: { rows: option.integer(1).default(6) }, open: (_at, { rows }) => new Counter(rows) }),
      step('refuse', (batch, id) => ({ batch, badRows: new Map([[id, { column: 'id', reason: 'unlucky' }]]) })),
      step('skip_below', (batch, id) => batch.slice(id)),
      step('crash', () => { throw new Error('oops'); }),
    ];`,
  );
  const job = (steps: string, source = 'count:up') =>
    save(
      'job.yaml',
      `plugins: [counting]\nsource: ${source}\nsteps: ${steps}\ntarget: out.jsonl\nmax_rejects: 1\n`,
    );

  const { json } = await vecferry('sync', job('[{refuse: {id: 4}}, {skip_below: {id: 2}}]'), '--json');
  expect(json.rows).toMatchObject({ read: 6, written: 3, rejected: 1 });
  expect(readFileSync(join(folder, 'out.jsonl'), 'utf8')).toBe('{"id":2}\n{"id":3}\n{"id":5}\n');
  expect(readRejects(json.rejects)).toMatchObject([{ key: { id: 4 }, reason: 'unlucky' }]);
  expect((await vecferry('plan', job('[]'), '--json')).json.rows.read).toBe(null);
  expect((await vecferry('sync', job('[{crash: {id: 1}}]'))).stderr).toBe(
    'error: the step crash failed: oops\n',
  );
  expect(
    (
      await vecferry('check', job('[{refuze: {id: 1}}, {refuse: {id: x}}]', '{uri: "count:up", row: 1}'))
    ).stderr.split('\n'),
  ).toEqual([
    'job.yaml:2:27 unknown option "row" of source; did you mean "rows"?',
    'job.yaml:3:10 unknown step "refuze"; did you mean "refuse"?',
    'job.yaml:3:42 refuse.id must be a whole number, 0 or more',
    '',
  ]);
});

test('a plug-in that is absent, empty or takes the name of another is a mistake in the job', async () => {
  save('empty.mjs', 'export const x = 1;');
  for (const file of ['rival.mjs', 'twin.mjs']) {
    save(
      file,
      "import { defineSource } from 'vecferry'; export default defineSource({ name: 'csv', open() {} });",
    );
  }
  const checked = await vecferry(
    'check',
    save(
      'bad.yaml',
      'plugins:\n- ./absent.mjs\n- ./empty.mjs\n- ./rival.mjs\n- ./twin.mjs\nsource: a.csv\ntarget: b.csv\n',
    ),
  );
  expect(checked.code).toBe(2);
  expect(checked.stderr).toMatch(
    /^bad.yaml:2:3 .*there is no file at.*\nbad.yaml:3:3 .*exports nothing.*\nbad.yaml:5:3 .*"csv" is taken\n$/,
  );
});

test.each(['csv', 'mjson', 's3'])('a plug-in named %s wins over the built-in', async (name) => {
  const open = "() { throw new Error('the plug-in was opened'); }";
  const plugin = save(
    `own-${name}.mjs`,
    `import { defineSource } from 'vecferry'; export default defineSource({ name: '${name}', open${open} });`,
  );
  const inspect = (location) => vecferry('inspect', location, '--plugin', `./${plugin}`);
  expect((await inspect(`${name}:rows.csv`)).stderr).toContain('the plug-in was opened');
  expect((await inspect(save('rows.csv', 'id\n1\n'))).code).toBe(0);
});
