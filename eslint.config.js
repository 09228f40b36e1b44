import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Imports point one way; docs/architecture.md draws it. */
function mayNotImport(files, folders) {
  const regex = `^(\\.\\./)+(src/)?(${folders.join('|')})/`;
  const message = 'This import points the wrong way; see docs/architecture.md.';
  return { files, rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] } };
}

export default defineConfig(
  { ignores: ['dist', 'demo'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: 'error', eqeqeq: 'error' } },
  { files: ['test/**/*.ts', '*.ts'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.{ts,tsx}', 'connectors/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  mayNotImport(
    ['src/core/**'],
    [
      'formats',
      'storage',
      'files',
      'sql',
      'steps',
      'job',
      'engine',
      'loader',
      'service',
      'cli',
      'connectors',
    ],
  ),
  mayNotImport(
    ['src/formats/**', 'src/storage/**', 'src/files/**', 'src/sql/**', 'src/steps/**', 'connectors/**'],
    ['job', 'engine', 'loader', 'service', 'cli', 'connectors'],
  ),
  mayNotImport(['src/engine/**'], ['job', 'loader', 'service', 'cli', 'connectors']),
  mayNotImport(['src/job/**'], ['engine', 'loader', 'service', 'cli']),
  mayNotImport(['src/loader/**', 'src/service/**', 'src/testing/**'], ['cli', 'connectors']),
);
