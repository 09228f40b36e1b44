// The linter's rules on imports, through the project's own configuration.
import { join } from 'node:path';
import { ESLint } from 'eslint';
import { expect, test } from 'vitest';

const root = join(import.meta.dirname, '../..');
const eslint = new ESLint({
  cwd: root,
  ruleFilter: ({ ruleId }) => ruleId.startsWith('vecferry/'),
  overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
});

async function faults(filePath: string, code: string) {
  const [{ messages }] = await eslint.lintText(code, { filePath });
  return messages.map(({ message }) => message);
}

test.each([
  "import { a } from 'PATH';",
  "import type { A } from 'PATH';",
  "import 'PATH';",
  "export { a } from 'PATH';",
  "export * from 'PATH';",
  "await import('PATH');",
  'await import(`PATH`);',
  "type A = import('PATH').A;",
  "type A = typeof import('PATH');",
])('%s is checked', async (form) => {
  expect(await faults('src/sql/a.ts', form.replace('PATH', '../core/b.js'))).toEqual([]);
  expect(await faults('src/sql/a.ts', form.replace('PATH', '../engine/b.js'))).toEqual([
    'src/sql/a.ts may not import src/engine/b.ts; see docs/architecture.md.',
  ]);
});

test.each([
  ['src/core/a.ts', './b.js', '../formats/b.js'],
  ['src/formats/a.ts', '../core/b.js', '../files/b.js'],
  ['src/storage/a.ts', '../formats/b.js', '../files/b.js'],
  ['src/files/a.ts', '../storage/b.js', '../sql/b.js'],
  ['src/sql/a.ts', '../files/b.js', '../steps/b.js'],
  ['src/engine/sync/a.ts', '../steps/b.js', '../../steps/b.js'],
  ['src/job/a.ts', '../steps/b.js', '../../connectors/csv/index.js'],
  ['src/job/registry.ts', '../../connectors/csv/index.js', '../engine/b.js'],
  ['src/service/a.ts', '../engine/b.js', '../index.js'],
  ['src/unlisted/a.ts', 'node:fs', '../core/b.js'],
  ['connectors/csv/a.ts', '../../src/formats/b.js', '../lance/b.js'],
  ['connectors/mysql/a.ts', 'vecferry/connector', '../../src/core/b.js'],
  ['connectors/new-store/a.ts', './b.js', '../../src/store/b.js'],
  ['connectors/milvus/files/a.ts', '../b.js', '../../json/b.js'],
  ['connectors/mjson/a.ts', '../milvus/b.js', '../milvus-binlog/b.js'],
  ['connectors/milvus/a.ts', './files/b.js', '../milvus-binlog/b.js'],
])('%s may import %s, and not %s', async (file, right, wrong) => {
  expect(await faults(file, `import '${right}';`)).toEqual([]);
  expect(await faults(file, `import '${wrong}';`)).toEqual([expect.stringContaining('may not import')]);
});

test.each(["import { a } from 'PATH';", "import type { A } from 'PATH';", "await import('PATH');"])(
  '%s may not close a cycle',
  async (form) => {
    const code = form.replace('PATH', './ledger.js');
    expect(await faults('src/engine/ledger/stored.ts', code)).toEqual([]);
    const route = ['layer', 'ledger', 'layer'].map((name) => `src/engine/ledger/${name}.ts`);
    expect(await faults('src/engine/ledger/layer.ts', code)).toEqual([`import cycle: ${route.join(' -> ')}`]);
  },
);

test('a cycle through other files is found too', async () => {
  expect(await faults('src/engine/ledger/layer.ts', "import './stored.js';")).toEqual([
    expect.stringMatching(/^import cycle: \S+layer.ts -> \S+stored.ts -> \S+ -> \S+layer.ts$/),
  ]);
});
