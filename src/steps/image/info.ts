// `image_info`: each image's format and size, from its header.
import { type Data, Field, Int32, type Schema, Utf8 } from '../../core/arrow.js';
import { bytesColumn, makeBitmap, makeColumn } from '../../core/columnar/column.js';
import type { Step, StepContext } from '../../core/contracts/step.js';
import { openImage } from '../../formats/image/read.js';
import { withColumns, withFields } from '../columns.js';
import { countedIn } from '../report.js';
import { imageField, mapImages } from './each-image.js';
import type { InfoOptions } from './options.js';

function sideColumn(sides: readonly (number | undefined)[]): Data {
  return makeColumn(new Int32(), sides.length, {
    values: Int32Array.from(sides, (side = 0) => side),
    validity: makeBitmap(sides.length, (row) => sides[row] !== undefined),
  });
}

export function openInfo(input: Schema, options: InfoOptions, context: StepContext): Step {
  const { name } = imageField('image_info', options.input, input);
  const [format, width, height] = ['format', 'width', 'height'].map((fact) => (options.prefix ?? '') + fact);
  const made = [
    new Field(format, new Utf8(), true),
    new Field(width, new Int32(), true),
    new Field(height, new Int32(), true),
  ];
  const schema = withFields(input, made);
  return {
    schema,
    effect: { makes: new Map(made.map((field) => [field.name, [name]])) },
    async apply(batch, effort) {
      const { results, badRows } = await mapImages(batch, options, countedIn(context, effort), (bytes) =>
        openImage(bytes, Infinity),
      );
      const columns = new Map([
        [format, bytesColumn(results.map((image) => image?.format ?? null))],
        [width, sideColumn(results.map((image) => image?.width))],
        [height, sideColumn(results.map((image) => image?.height))],
      ]);
      return { batch: withColumns(batch, schema, columns), badRows };
    },
  };
}
