import { choice, flag, group, location, mapping, text } from '../../core/options.js';
import * as z from '../../core/zod.js';

/** Pairs of column names. A name or a list pairs each with itself. */
function pairs(expected: string, least: 0 | 1): z.ZodType<Record<string, string>> {
  const asPairs = (given: unknown): unknown => {
    const list: unknown = typeof given === 'string' ? given.split(',').map((name) => name.trim()) : given;
    return Array.isArray(list) ? Object.fromEntries(list.map((name: unknown) => [String(name), name])) : list;
  };
  return z.preprocess(asPairs, mapping(expected, text(), least)).meta({ expected });
}

export const joinOptions = group({
  with: location().describe('The right side.'),
  match: pairs("a mapping of these rows' columns to the right side's, or names that both have", 1).describe(
    'The keys.',
  ),
  columns: pairs("a mapping of the right side's columns to new names, or a list of them", 0)
    .optional()
    .describe('The columns to add. Default: all but the keys.'),
  how: choice(['left', 'inner', 'anti'])
    .prefault('left' as never)
    .describe('`left` (default) keeps every row, `inner` those with a match, and `anti` those with none.'),
  one_to_many: flag()
    .prefault(false)
    .describe(
      'Gives a row for each match. Default: false, and a key that the right side repeats stops the run.',
    ),
})
  .refine(({ how, columns }) => how !== 'anti' || columns === undefined, {
    path: ['columns'],
    error: 'does not go with an anti join, which adds none',
  })
  .describe('Adds columns from another location, or keeps rows by whether it has their key.');

export type JoinOptions = z.output<typeof joinOptions>;
