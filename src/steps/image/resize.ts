// `image_resize`: each image upright, in sRGB, at a new size, and without its metadata.
import { Binary, type Schema } from '../../core/arrow.js';
import { bytesColumn, columnBytes } from '../../core/columnar/column.js';
import type { Step, StepContext } from '../../core/contracts/step.js';
import { formatCount } from '../../core/text/units.js';
import { MAX_SIDE } from '../../formats/image/options.js';
import {
  BadImage,
  colourPipeline,
  type OpenImage,
  openImage,
  withDecodeLimit,
} from '../../formats/image/read.js';
import { BatchSizer } from '../batch-sizer.js';
import { withColumns, withFields } from '../columns.js';
import { countedIn } from '../report.js';
import { imageField, mapImages } from './each-image.js';
import type { ResizeOptions } from './options.js';

const BATCH_SIZE = { bytes: 16 << 20, firstRows: 16, maxRows: 1024 };

/** With one side given, a thin strip would be enlarged to gigabytes. */
function checkGrowth(image: OpenImage, { width, height, fit, max_pixels: maxPixels }: ResizeOptions): void {
  const scales = [width && width / image.width, height && height / image.height].filter((one) => !!one);
  const isProportional =
    fit !== 'inside' && (scales.length === 1 || (fit === 'cover' && scales.length === 2));
  const scale = isProportional ? Math.max(...(scales as number[])) : 1;
  const isTooLarge = image.width * image.height * scale ** 2 > maxPixels;
  if (isTooLarge || Math.max(image.width, image.height) * scale > MAX_SIDE) {
    const limit = isTooLarge ? `${formatCount(maxPixels)} pixels` : `a side of ${formatCount(MAX_SIDE)}`;
    throw new BadImage(
      `the image is ${image.width} x ${image.height}, and would grow past ${limit}`,
      'use fit: inside',
    );
  }
}

async function resize(bytes: Buffer, options: ResizeOptions): Promise<Buffer> {
  const image = await openImage(bytes, options.max_pixels);
  checkGrowth(image, options);
  return withDecodeLimit(image, () => encodeResized(image, options));
}

async function encodeResized(image: OpenImage, options: ResizeOptions): Promise<Buffer> {
  const { width, height, fit, quality } = options;
  const format =
    options.format ?? (image.format === 'jpeg' || image.format === 'webp' ? image.format : 'png');
  const hasBothSides = width !== undefined && height !== undefined;
  const resized = (await colourPipeline(image)).resize({
    width,
    height,
    fit: hasBothSides ? fit : 'inside',
    withoutEnlargement: fit === 'inside',
  });
  // sharp would reduce a PNG to a palette if it were given a quality.
  const encoded = format === 'png' ? resized.png() : resized.toFormat(format, { quality });
  return (format === 'jpeg' ? encoded.flatten({ background: 'white' }) : encoded).toBuffer();
}

export function openResize(input: Schema, options: ResizeOptions, context: StepContext): Step {
  const from = imageField('image_resize', options.input, input);
  const { output = from.name, on_bad_image: onBad } = options;
  const schema = withFields(input, [
    from.clone({ name: output, nullable: from.nullable || onBad === 'drop' }),
  ]);
  const sizer = new BatchSizer(BATCH_SIZE.bytes, BATCH_SIZE.firstRows, BATCH_SIZE.maxRows);
  return {
    schema,
    effect: { makes: new Map([[output, [from.name]]]) },
    get batchRows(): number {
      return sizer.rows;
    },
    async apply(batch, effort) {
      const { results, badRows } = await mapImages(batch, options, countedIn(context, effort), (bytes) =>
        resize(bytes, options),
      );
      const column = bytesColumn(results, new Binary());
      sizer.note(columnBytes(column), results.filter(Boolean).length);
      return { batch: withColumns(batch, schema, new Map([[output, column]])), badRows };
    },
  };
}
