// The loader's columns, and how rows of them become a batch for a model.
import { availableParallelism } from 'node:os';
import { type Field, type RecordBatch, type Schema, Type } from '../core/arrow.js';
import { forEachLimited } from '../core/async/concurrency.js';
import { columnNamed } from '../core/columnar/batch.js';
import { bytesReader, isNull } from '../core/columnar/column.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { plainSchema } from '../core/columnar/plain.js';
import { selectFields } from '../core/contracts/source.js';
import { invalid } from '../core/errors.js';
import { textReader, textsOf } from '../formats/values/cast.js';
import { valueReader } from '../formats/values/js-values.js';
import type { ImageBatch, Settings } from './options.js';
import { decodeInto } from './pixels.js';

const MAX_BATCH_BYTES = 2 ** 32;
/** More than there are threads, so that none of them waits for its next image. */
const IMAGES_AT_ONCE = Math.max(8, availableParallelism());

export interface LoaderColumns {
  readonly text: Field | undefined;
  readonly images: readonly Field[];
  readonly others: readonly Field[];
  /** The names of the text, image and other columns together. */
  readonly names: readonly string[];
}

export function chooseColumns(schema: Schema, settings: Settings, display: string): LoaderColumns {
  const { fields } = plainSchema(schema);
  const holdsBytes = (field: Field): boolean => typeOf(field).typeId === Type.Binary;
  const name = settings.text ?? ['text', 'prompt'].find((one) => fields.some((field) => field.name === one));
  const [text] = selectFields(fields, name === undefined ? [] : [name], display) as [Field?];
  const images = settings.images ? selectFields(fields, settings.images, display) : fields.filter(holdsBytes);
  const wrong = images.find((field) => !holdsBytes(field) && typeOf(field).typeId !== Type.Null);
  if (wrong) {
    throw invalid(
      `the loader needs images' bytes, and the column "${wrong.name}" is ${typeName(wrong)}`,
      'attach them with a join or a fetch step first',
    );
  }
  if (settings.batchSize * images.length * 3 * settings.width * settings.height * 4 > MAX_BATCH_BYTES) {
    throw invalid("one batch's pixels would take more than 4 GiB", 'lower batchSize, width or height');
  }
  const others = selectFields(fields, settings.columns, display);
  const names = [...new Set([...(text ? [text] : []), ...images, ...others].map((field) => field.name))];
  return { text, images, others, names };
}

export async function toImageBatch(
  rows: RecordBatch,
  { text, images, others }: LoaderColumns,
  settings: Settings,
  signal: AbortSignal,
): Promise<ImageBatch> {
  const { numRows } = rows;
  const { width, height } = settings;
  const size = 3 * width * height;
  const mask = new Uint8Array(numRows * images.length);
  const pixels = new Float32Array(mask.length * size);
  const columns = images.map(({ name }) => columnNamed(rows, name));
  let broken = 0;
  const decode = async (slot: number): Promise<void> => {
    const data = columns[slot % images.length];
    const row = Math.floor(slot / images.length);
    signal.throwIfAborted();
    if (!isNull(data, row)) {
      const planes = pixels.subarray(slot * size, (slot + 1) * size);
      mask[slot] = Number(await decodeInto(bytesReader(data)(row), planes, settings));
      broken += 1 - mask[slot];
    }
  };
  await forEachLimited([...mask.keys()], decode, IMAGES_AT_ONCE);
  const data = text && columnNamed(rows, text.name);
  const texts = data ? textsOf(data, textReader(text, data)) : [];
  const valuesOf = (field: Field): [string, unknown[]] => {
    const read = valueReader(field, rows);
    return [field.name, Array.from({ length: numRows }, (_, row) => read(row))];
  };
  return {
    texts: Array.from({ length: numRows }, (_, row) => texts[row] ?? ''),
    pixels,
    shape: [numRows, images.length, 3, height, width],
    mask,
    broken,
    columns: Object.fromEntries(others.map(valuesOf)),
  };
}
