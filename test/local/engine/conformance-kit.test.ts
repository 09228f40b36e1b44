// The conformance kit is held to connectors that are broken.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineSource, defineTarget } from 'vecferry';
import { Table, tableToIPC } from 'vecferry/arrow';
import { checkConnector } from 'vecferry/testing';
import { expect, test } from 'vitest';
import * as example from '../../../examples/plugin/arrow-file.mjs';
import { folder, fresh, ROOT } from '../../support/command.js';
import memoryStore from '../../support/memory-store.js';

const location = () => `arrow:${join(folder, fresh().name)}.arrow`;
const fill = (at, rows) =>
  writeFileSync(at.slice('arrow:'.length), tableToIPC(new Table([rows.slice(0, 700), rows.slice(700)])));

test('the example passes, and so does its source alone', async () => {
  expect((await checkConnector({ plugins: [example.source, example.target], location })).passed).toHaveLength(
    12,
  );
  expect((await checkConnector({ plugins: [example.source], location, fill })).passed).toHaveLength(4);
});

test('every check that did not run is named', async () => {
  const whole = await checkConnector({ plugins: [example.source, example.target], location });
  const half = await checkConnector({ plugins: [example.source], location, fill });
  expect([...half.passed, ...half.skipped].sort()).toEqual([...whole.passed, ...whole.skipped].sort());
  expect(half.skipped).toContain('target: a plan names every column and leaves no trace');
  expect(whole.skipped).toContain('fetch: it gives the rows with the given keys, and no others');
});

test('a source that declares a position, and never gives its changes, fails', async () => {
  const open = async (...args) => {
    const { schema, read, splits } = await example.source.source.open(...args);
    return { schema, read, splits, position: 0, changes: async () => undefined };
  };
  const checked = checkConnector({ plugins: [defineSource({ name: 'arrow', open })], location, fill });
  await expect(checked).rejects.toThrow(/^changes: .* gave no changes[^\n]*$/);
});

test.for([
  ['identify', async () => undefined, 'gave nothing'],
  ['countRows', async () => undefined, 'undefined'],
  ['marks', { read: async () => new Map(), write: async () => false }, 'the store took none'],
  ['resumeWriter', async () => undefined, 'took over no staged row'],
  ['wasCommitted', async () => true, 'no check of it could run'],
] as const)('a target that declares %s, and never puts it to use, fails', async ([member, idle, reason]) => {
  const open = async (...args) => {
    const sound = await example.target.target.open(...args);
    const plan = async (input) => {
      const { exists, hasRows, readBack, openWriter } = await sound.plan(input);
      return { exists, hasRows, readBack, openWriter, [member]: idle };
    };
    return { modes: ['replace'], plan };
  };
  const error = await checkConnector({ plugins: [defineTarget({ name: 'arrow', open })], location }).catch(
    (e) => e,
  );
  expect(error.errors.map(({ message }) => message)).toEqual([
    expect.stringMatching(new RegExp(`^${member}: .*${reason}`, 's')),
  ]);
});

test('a source that skips a split fails', async () => {
  const open = async (...args) => {
    const { schema, read } = await example.source.source.open(...args);
    return { schema, read, splits: () => [0] };
  };
  const checked = checkConnector({ plugins: [defineSource({ name: 'arrow', open })], location, fill });
  await expect(checked).rejects.toThrow('the splits hold each row once');
});

test.for([
  ['snapshotId', { snapshotId: 'always the same' }],
  [
    'changes',
    {
      position: 0,
      changes: async () => ({ position: 0, hasUniqueKeys: true, isHistory: true, read: () => [] }),
    },
  ],
] as const)('%s that hides a change fails', async ([what, lie]) => {
  const open = async (...args) => {
    const { schema, read, splits } = await example.source.source.open(...args);
    return { schema, read, splits, ...lie };
  };
  const checked = checkConnector({ plugins: [defineSource({ name: 'arrow', open })], location, fill });
  await expect(checked).rejects.toThrow(new RegExp(`^${what}`));
});

test('a target that removes the old rows before it has the new ones fails', async () => {
  const open = async (at, ...rest) => {
    const sound = await example.target.target.open(at, ...rest);
    const plan = async (input) => {
      const { exists, hasRows, readBack, openWriter } = await sound.plan(input);
      return {
        exists,
        hasRows,
        readBack,
        openWriter: () => (rmSync(at.path, { force: true }), openWriter()),
      };
    };
    return { modes: ['replace'], plan };
  };
  const checked = checkConnector({ plugins: [defineTarget({ name: 'arrow', open })], location });
  await expect(checked).rejects.toThrow(
    /^replace: a run that broke changes nothing.*\nreplace: runs that are cut off[^\n]*$/,
  );
});

test('a target that only its `close` puts right passes when runs are cut off, and fails when they are killed', async () => {
  const examplePath = join(ROOT, 'examples/plugin/arrow-file.mjs');
  const careless = join(folder, 'careless.mjs');
  writeFileSync(
    careless,
    `import { existsSync, renameSync } from 'node:fs';
    import { defineTarget } from 'vecferry';
    import { target } from ${JSON.stringify(examplePath)};
    export default defineTarget({
      name: 'arrow',
      async open(at, ...rest) {
        const sound = await target.target.open(at, ...rest);
        const aside = at.path + '.aside';
        let isAside = false;
        const plan = async (input) => {
          const { exists, hasRows, readBack, openWriter } = await sound.plan(input);
          const moveAside = () => (isAside = exists) && renameSync(at.path, aside);
          return { exists, hasRows, readBack, openWriter: () => (moveAside(), openWriter()) };
        };
        const close = async () => isAside && !existsSync(at.path) && renameSync(aside, at.path);
        return { modes: ['replace'], plan, close };
      },
    });`,
  );
  const only = /runs that are/;
  expect((await checkConnector({ plugins: [examplePath], location, only })).passed).toHaveLength(2);
  await expect(checkConnector({ plugins: [careless], location, only })).rejects.toThrow(
    /^replace: runs that are killed[^\n]*there is no file[^\n]*$/,
  );
});

test('a store in memory cannot pass the kills by being given as a path', async () => {
  const plugins = [join(ROOT, 'test/support/memory-store.js')];
  const checked = checkConnector({
    plugins,
    location: () => `memory:sound/${fresh().name}`,
    only: /^replace.*killed/,
  });
  await expect(checked).rejects.toThrow('Give a store that lives in memory as an object');
});

const inMemory = (fault: string, only?: RegExp) =>
  checkConnector({
    plugins: [memoryStore],
    location: () => `memory:${fault}/${fresh().name}`,
    only,
  });

test('a store of `defineStore` passes the checks of all that it declares', async () => {
  const { skipped } = await inMemory('sound');
  expect(
    skipped.filter(
      (name) => !/^(snapshotId|changes|follow|fetch|marks|resumeWriter: any other)|are killed/.test(name),
    ),
  ).toEqual([]);
});

test.for([
  ['always-cosine', /each metric/, /IP on dense vectors: its search misses the exact neighbours[^;]*$/],
  ['takes-any-metric', /metric that it lacks/, /not refused.*L2/],
  ['forgets-index', /^keepsSpec/, /the index is lost/],
  ['ignores-indexes', /each index type/, /not refused.*BITMAP/],
  ['rounds', /each kind of vector/, /write: bfloat16: /],
  ['tolerates-all', /each kind of vector/, /more than any rounding/],
  ['keeps-payload', /a payload/, /different: 3/],
  ['doubles', /reply is lost/, /reply is lost/],
  ['doubles', /^sync: runs that are cut off/, /cut off/],
  ['never-publishes', /^replace: runs that are cut off/, /cut off/],
] as const)('a store with the fault %s fails %s', async ([fault, only, words]) => {
  await expect(inMemory(fault, only)).rejects.toThrow(words);
});
