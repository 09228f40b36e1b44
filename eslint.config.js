import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript';
import ts from 'typescript-eslint';

const SHARED = ['src/core/', 'src/formats/', 'src/store/', 'src/storage/', 'src/files/', 'src/sql/'];
const FORMATS = ['csv', 'images', 'json', 'training'];
const LIBRARY = [...SHARED, 'src/steps/', 'src/job/', 'src/engine/', 'src/index.ts'];

/**
 * What each folder or file may import besides its own folder; docs/architecture.md gives the reasons.
 * A file has the rights of every entry that it lies in, so a folder that is not listed has none.
 */
const MAY_IMPORT = {
  ...Object.fromEntries(SHARED.map((folder, place) => [folder, SHARED.slice(0, place)])),
  'src/steps/': SHARED,
  'src/engine/': SHARED,
  'src/job/': [...SHARED, 'src/steps/'],
  'src/job/registry.ts': ['connectors/'],
  'src/loader/': [...SHARED, 'src/job/', 'src/engine/'],
  'src/service/': [...SHARED, 'src/steps/', 'src/job/', 'src/engine/'],
  'src/index.ts': [...LIBRARY, 'src/loader/', 'src/service/'],
  'src/arrow.ts': ['src/core/'],
  'src/connector.ts': SHARED,
  'src/testing/': LIBRARY,
  'src/cli/': LIBRARY,
  // The file formats. A store is not listed, so it has only `vecferry/connector`, as anyone else's has.
  ...Object.fromEntries(FORMATS.map((name) => [`connectors/${name}/`, SHARED])),
  // Milvus's own file formats.
  'connectors/milvus/index.ts': ['connectors/milvus-binlog/'],
  'connectors/milvus-binlog/': ['connectors/milvus/'],
  'connectors/mjson/': [...SHARED, 'connectors/milvus/', 'connectors/json/'],
  'connectors/parquet/': [...SHARED, 'connectors/milvus/files/'],
  'connectors/parquet/milvus-layout.ts': ['connectors/milvus/'],
};

const fromRoot = (path) => relative(import.meta.dirname, path).replaceAll(sep, '/');

/** The source file that a relative import leads to. */
function resolveImport(file, path) {
  const stem = fromRoot(resolve(import.meta.dirname, dirname(file), path)).replace(/\.js$/, '');
  return existsSync(resolve(import.meta.dirname, `${stem}.tsx`)) ? `${stem}.tsx` : `${stem}.ts`;
}

/** A rule that gets every relative import: `import()` and types too, which ESLint's own rules and plug-ins pass over. */
function importRule(findFault) {
  return {
    create(context) {
      const file = fromRoot(context.filename);
      const check = ({ source }) => {
        const path = source?.value ?? source?.quasis?.[0].value.cooked;
        const message = path?.startsWith('.') && findFault(file, resolveImport(file, path));
        if (message) {
          context.report({ node: source, message });
        }
      };
      return {
        'ImportDeclaration, ImportExpression, TSImportType, ExportNamedDeclaration, ExportAllDeclaration':
          check,
      };
    },
  };
}

const importDirection = importRule((file, target) => {
  const allowed = [
    /^[^/]+\/[^/]+\/?/.exec(file)[0],
    ...Object.entries(MAY_IMPORT).flatMap(([part, others]) => (file.startsWith(part) ? others : [])),
  ];
  const isAllowed = allowed.some((part) => target.startsWith(part));
  return !isAllowed && `${file} may not import ${target}; see docs/architecture.md.`;
});

const importsByFile = new Map();

/** An editor keeps the linter running, so a file is read again when it has changed. */
function importsOf(file) {
  const path = resolve(import.meta.dirname, file);
  const changedAt = statSync(path, { throwIfNoEntry: false })?.mtimeMs;
  if (changedAt && importsByFile.get(file)?.changedAt !== changedAt) {
    const names = typescript
      .preProcessFile(readFileSync(path, 'utf8'))
      .importedFiles.map(({ fileName }) => fileName);
    const files = names.filter((name) => name.startsWith('.')).map((name) => resolveImport(file, name));
    importsByFile.set(file, { changedAt, files });
  }
  return changedAt ? importsByFile.get(file).files : [];
}

const noImportCycle = importRule((file, target) => {
  const routes = new Map([[target, [file, target]]]);
  for (const [reached, route] of routes) {
    if (reached === file) {
      return `import cycle: ${route.join(' -> ')}`;
    }
    importsOf(reached).forEach((next) => routes.has(next) || routes.set(next, [...route, next]));
  }
  return undefined;
});

export default defineConfig(
  { ignores: ['dist', 'demo'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: 'error', eqeqeq: 'error' } },
  { files: ['test/**/*.ts', '*.ts'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.{ts,tsx}', 'connectors/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: {
      vecferry: { rules: { 'import-direction': importDirection, 'no-import-cycle': noImportCycle } },
    },
    rules: {
      'vecferry/import-direction': 'error',
      'vecferry/no-import-cycle': 'error',
      'no-restricted-imports': ['error', { patterns: [{ regex: '^vecferry(?!/connector$)' }] }],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
);
