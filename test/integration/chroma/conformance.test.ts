// The conformance kit and the everyday accidents on Chroma.
import { expect, test } from 'vitest';
import { testAccidents } from '../../support/accidents.js';
import { useChroma } from '../../support/chroma.js';
import { fresh } from '../../support/command.js';
import { unchecked } from '../../support/conformance.js';

const chroma = useChroma();

test('passes in all modes', async () => {
  expect(await unchecked({ location: () => chroma.at(fresh().name) })).toBe('snapshotId changes follow');
});

testAccidents('chroma', chroma);
