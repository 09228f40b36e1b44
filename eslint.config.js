import { dirname, relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const SHARED = ['src/core/', 'src/formats/', 'src/storage/', 'src/files/', 'src/sql/'];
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
  'src/testing/': LIBRARY,
  'src/cli/': LIBRARY,
  'connectors/': SHARED,
  // Milvus's own file formats.
  'connectors/milvus/index.ts': ['connectors/milvus-binlog/'],
  'connectors/milvus/files/': ['connectors/json/'],
  'connectors/milvus/import/': ['connectors/json/', 'connectors/parquet/'],
  'connectors/milvus-binlog/': ['connectors/milvus/'],
  'connectors/mjson/': ['connectors/milvus/', 'connectors/json/'],
  'connectors/parquet/': ['connectors/milvus/files/'],
  'connectors/parquet/milvus-layout.ts': ['connectors/milvus/'],
};

const fromRoot = (path) => relative(import.meta.dirname, path).replaceAll(sep, '/');

/** ESLint's no-restricted-imports sees neither `import()` nor where a relative path leads. */
const importDirection = {
  meta: { messages: { wrongWay: '{{file}} may not import {{target}}; see docs/architecture.md.' } },
  create(context) {
    const file = fromRoot(context.filename);
    const allowed = [
      /^[^/]+\/[^/]+\/?/.exec(file)[0],
      ...Object.entries(MAY_IMPORT).flatMap(([part, others]) => (file.startsWith(part) ? others : [])),
    ];
    const check = ({ source }) => {
      const path = source?.value ?? source?.quasis?.[0].value.cooked;
      if (path?.startsWith('.')) {
        const target = fromRoot(resolve(dirname(context.filename), path)).replace(/\.js$/, '.ts');
        if (!allowed.some((part) => target.startsWith(part))) {
          context.report({ node: source, messageId: 'wrongWay', data: { file, target } });
        }
      }
    };
    return {
      'ImportDeclaration, ImportExpression, TSImportType, ExportNamedDeclaration, ExportAllDeclaration':
        check,
    };
  },
};

export default defineConfig(
  { ignores: ['dist', 'demo'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: 'error', eqeqeq: 'error' } },
  { files: ['test/**/*.ts', '*.ts'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.{ts,tsx}', 'connectors/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { vecferry: { rules: { 'import-direction': importDirection } } },
    rules: {
      'vecferry/import-direction': 'error',
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
);
