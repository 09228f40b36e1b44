// The options by which a job says how a target is to be searched. They are the same for every store.
import { METRICS } from '../core/contracts/spec.js';
import { invalid } from '../core/errors.js';
import { choice, flag, group, mapping, names, scalar, text } from '../core/options.js';
import { didYouMean } from '../core/text/suggest.js';
import * as z from '../core/zod.js';

/** A mapping that may be given as the value of its first key alone. */
function shortGroup<Shape extends z.ZodRawShape>(
  expected: string,
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const [first] = Object.keys(shape);
  const expand = (input: unknown): unknown =>
    typeof input === 'string' || Array.isArray(input) ? { [first]: input } : input;
  return z.preprocess(expand, group(shape)).meta({ expected: `${expected}, or a mapping`, members: shape });
}

const indexShape = {
  type: scalar('an index type such as HNSW', (name) => (/^\w+$/.test(name) ? name.toUpperCase() : undefined))
    .optional()
    .describe('The index type, as the store names it.'),
  params: mapping('a mapping of build parameters', text())
    .optional()
    .describe('Build parameters, as the store names them.'),
};

export const searchShape = {
  metric: choice(METRICS)
    .optional()
    .describe("The metric for the vector columns that it suits. Default: the source's.")
    .meta({ example: 'COSINE' }),
  index: shortGroup('an index type', indexShape)
    .optional()
    .describe("The index for the vector columns that it suits. Default: the nearest to the source's."),
  indexes: mapping(
    'a mapping of columns to index types, or to {type, metric, params}',
    shortGroup('an index type', { ...indexShape, metric: choice(METRICS).optional() }),
  )
    .optional()
    .describe(
      'Indexes these columns, scalar ones too. The type `auto` leaves the choice, and `none` builds none.',
    ),
  full_text: shortGroup('a column name', {
    column: names().describe('The text column, or a list of them.'),
    analyzer: text().optional().describe('`standard`, `whitespace`, or a language. Default: `standard`.'),
  })
    .optional()
    .describe('Makes a text column searchable by its words, ranked by BM25.'),
  copy_schema: flag()
    .optional()
    .describe("Follow, and verify against, the source's metrics, indexes and settings. Default: true."),
};

export type SearchOptions = z.output<z.ZodObject<typeof searchShape>>;

/** Refuses an option of the target that names anything but these columns. */
export function checkColumnsNamed(
  named: Readonly<Record<string, string | readonly string[] | undefined>>,
  columns: readonly string[],
): void {
  for (const [option, given = []] of Object.entries(named)) {
    const unknown = [given].flat().find((name) => !columns.includes(name));
    if (unknown !== undefined) {
      throw invalid(
        `target.${option} names "${unknown}", which is not a column of the source${didYouMean(unknown, columns)}`,
      );
    }
  }
}
