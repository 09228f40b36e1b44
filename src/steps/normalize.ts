// `normalize`: scales each vector to length 1.
import { Field, FixedSizeList, Float32, Float64, List } from '../core/arrow.js';
import { columnNamed } from '../core/columnar/batch.js';
import { itemStart, makeColumn, validityOf } from '../core/columnar/column.js';
import { floatFormatOf, listItemOf, typeOf } from '../core/columnar/field.js';
import { type BadRow, refuseIn } from '../core/contracts/bad-rows.js';
import type { ColumnSpec } from '../core/contracts/spec.js';
import type { StepContext, StepKind } from '../core/contracts/step.js';
import { group, text } from '../core/options.js';
import type * as z from '../core/zod.js';
import { columnSpec } from '../store/spec/column-spec.js';
import { withColumns, withFields } from './columns.js';
import { sayOnce } from './report.js';
import { denseMetricOf, withVectorSpec } from './specs.js';
import { scaleToUnit } from './unit-length.js';
import { dimsOf, readVectors, vectorField } from './vectors.js';

const options = group({
  input: text().describe('The vector column.'),
  output: text().optional().describe('Default: `input`.'),
}).describe('Scales each vector to length 1.');

/**
 * At length 1, all three metrics find the neighbours that cosine found before. The input's therefore stays, and a
 * collection that has it need not be built anew.
 */
function metricAfter(from: Field, output: string, context: StepContext): ColumnSpec {
  const metric = denseMetricOf(from);
  const implied = metric && columnSpec(from)?.implied;
  if (metric && metric !== 'COSINE' && !implied) {
    const text = `after normalize, ${metric} finds the neighbours of "${output}" by direction alone, as COSINE does`;
    sayOnce(context, 'info', `${text}; they differ from those before unless the vectors had one length`);
  }
  return { metric, implied };
}

export const normalize: StepKind<z.output<typeof options>> = {
  options,
  open(input, { input: name, output = name }, context) {
    const from = vectorField('normalize', name, input);
    const dims = dimsOf(from);
    const isWide = floatFormatOf(listItemOf(from) as Field) === 'float64';
    const item = new Field('item', isWide ? new Float64() : new Float32(), true);
    const type = dims === undefined ? new List(item) : new FixedSizeList(dims, item);
    const spec = metricAfter(from, output, context);
    const field = withVectorSpec(
      new Field(output, type, from.nullable),
      spec,
      { from, input, dims },
      context,
    );
    const schema = withFields(input, [field]);
    return {
      schema,
      vectorSpace: 'unit length',
      effect: { makes: new Map([[output, [name]]]) },
      batchRows: Infinity,
      apply(batch) {
        const data = columnNamed(batch, name);
        const badRows = new Map<number, BadRow>();
        const refuse = refuseIn(badRows, name);
        const starts = Int32Array.from({ length: data.length + 1 }, (_, row) =>
          row === 0 ? 0 : itemStart(data, row) - itemStart(data, 0),
        );
        const values = new (isWide ? Float64Array : Float32Array)(starts[data.length]);
        readVectors(from, data, refuse).forEach((vector, row) => {
          if (vector && !scaleToUnit(vector, values, starts[row])) {
            refuse(row, 'a vector of zeros has no direction to keep', 'mend the row, or filter it out first');
          }
        });
        const column = makeColumn(typeOf(field), data.length, {
          validity: validityOf(data),
          offsets: dims === undefined ? starts : undefined,
          children: [makeColumn(typeOf(item), values.length, { values })],
        });
        return { batch: withColumns(batch, schema, new Map([[output, column]])), badRows };
      },
    };
  },
};
