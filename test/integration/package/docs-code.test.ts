// The Python in the README and the docs.
import { expect, test } from 'vitest';
import { PAGES } from '../../support/manual.js';
import { python } from '../../support/oracle.js';

const blocksIn = (...languages: string[]) =>
  PAGES.flatMap(({ blocks }) => blocks).filter(({ language }) => languages.includes(language));

test('every Python block compiles', async () => {
  const blocks = blocksIn('python');
  const code = 'result = len([compile(block["text"], block["place"], "exec") for block in blocks])';
  expect(await python(code, { blocks })).toBe(blocks.length);
});
