// The programs in the README and the docs: TypeScript and JavaScript against the library's types, and Python's syntax.
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { folder, ROOT, save } from '../../support/command.js';
import { PAGES } from '../../support/manual.js';
import { python } from '../../support/oracle.js';

const blocksIn = (...languages: string[]) =>
  PAGES.flatMap(({ blocks }) => blocks).filter(({ language }) => languages.includes(language));

/** JavaScript need not give its parameters types. */
const IMPLICIT_ANY = [7006, 7031];

test('every TypeScript and JavaScript block compiles, strictly, against the source', () => {
  const blocks = blocksIn('ts', 'js');
  const files = blocks.map(({ language, text }, index) => join(folder, save(`${index}.m${language}`, text)));
  const options = {
    strict: true,
    checkJs: true,
    noEmit: true,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts'],
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    paths: {
      vecferry: [join(ROOT, 'src/index.ts')],
      'vecferry/arrow': [join(ROOT, 'src/arrow.ts')],
      'vecferry/connector': [join(ROOT, 'src/connector.ts')],
      'vecferry/testing': [join(ROOT, 'src/testing/index.ts')],
    },
  };
  const host = {
    ...ts.createCompilerHost(options),
    jsDocParsingMode: ts.JSDocParsingMode.ParseForTypeErrors,
  };
  const program = ts.createProgram(files, options, host);
  const faults = blocks.flatMap(({ place, language }, index) => {
    const file = program.getSourceFile(files[index]);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]
      .filter(({ code }) => language === 'ts' || !IMPLICIT_ANY.includes(code))
      .map(({ messageText }) => `${place} ${ts.flattenDiagnosticMessageText(messageText, '\n')}`);
  });
  expect(blocks.length).toBeGreaterThan(0);
  expect(faults).toEqual([]);
});

test('every Python block compiles', async () => {
  const blocks = blocksIn('python');
  const code = 'result = len([compile(block["text"], block["place"], "exec") for block in blocks])';
  expect(await python(code, { blocks })).toBe(blocks.length);
});
