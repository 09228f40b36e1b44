// Turns rows into samples, in the form of `SampleColumns`, and checks each text and image against the format's rules.
import { xxh64 } from '@node-rs/xxhash';
import { Binary, type Data, type Field, type RecordBatch } from '../../src/core/arrow.js';
import { forEachLimited } from '../../src/core/async/concurrency.js';
import { range } from '../../src/core/collections/range.js';
import { columnNamed, makeBatch } from '../../src/core/columnar/batch.js';
import { bytesColumn, bytesReader, isNull } from '../../src/core/columnar/column.js';
import { namedBy } from '../../src/core/columnar/named-by.js';
import { type BadRow, type CheckedBatch, refuseIn } from '../../src/core/contracts/bad-rows.js';
import { redactLocation } from '../../src/core/text/redact.js';
import { type BadImage, checkWhole, openImage, orFault } from '../../src/formats/image/read.js';
import { textReader, textsOf } from '../../src/formats/values/cast.js';
import type { SetFormat } from './formats/format.js';
import type { Split, TargetOptions } from './options.js';
import { idOf, isFilled, type SampleColumns, type Slot } from './sample.js';
import { columnsIn, IMAGE_TOKEN, render, type Template } from './template.js';

/** Larger images would, as hex, exceed the longest string that Node can hold. */
const MAX_ROW_BYTES = 200_000_000;
/** The split must not change with `seed`, or a reshuffle would move validation rows into training. */
const SPLIT_SEED = 0x73706c6974n;

/** Counts over all rows so far, refused ones included. */
export interface BadImages {
  missing: number;
  broken: number;
}

/** A number from 0 up to 1, spread evenly over ids. Released sets depend on it. */
export function rankOf(id: string, seed: bigint): number {
  return Number(xxh64(id, seed) >> 11n) / 2 ** 53;
}

/** One batch, with its bad rows and a cache of its columns as text. */
class Rows {
  readonly badRows: Map<number, BadRow>;
  readonly batch: RecordBatch;
  readonly #texts = new Map<string, (string | null)[]>();

  constructor(given: CheckedBatch) {
    this.batch = given.batch;
    this.badRows = new Map(given.badRows);
  }

  field(name: string): Field | undefined {
    return this.batch.schema.fields.find((field) => field.name === name);
  }

  text(name: string, row: number): string | null {
    if (!this.#texts.has(name)) {
      const data = columnNamed(this.batch, name);
      this.#texts.set(name, textsOf(data, textReader(this.field(name) as Field, data)));
    }
    return this.#texts.get(name)?.[row] ?? null;
  }
}

export class Examiner {
  readonly badImages: BadImages = { missing: 0, broken: 0 };

  constructor(
    private readonly options: TargetOptions,
    private readonly format: SetFormat,
    private readonly columns: SampleColumns,
  ) {}

  async examine(given: CheckedBatch): Promise<CheckedBatch> {
    const { batch } = given;
    const { key, images, schema } = this.columns;
    const rows = new Rows(given);
    const numbers = range(batch.numRows);
    const found = await this.#lookAtImages(rows);
    const samples = numbers.map((row) => {
      const slots = images.map((name, place) => this.#slotOf(found[row][place], name, rows, row));
      const [prompt, response] = [this.options.prompt, this.options.response].map((template) =>
        template ? this.#textOf(template, slots, rows, row) : '',
      );
      return { prompt, response, slots, split: this.#splitOf(rows, row) };
    });
    const pictures = images.map((name, place): Data => {
      const data = columnNamed(batch, name);
      const isKept = (row: number): boolean => isFilled(samples[row].slots[place]);
      const read = numbers.some(isKept) ? bytesReader(data) : undefined;
      if (read && numbers.every((row) => isKept(row) || isNull(data, row))) {
        return data;
      }
      const kept = numbers.map((row) => (read && isKept(row) ? read(row) : null));
      return bytesColumn(kept, new Binary());
    });
    const keys = key.map(({ name }) => columnNamed(batch, name));
    const columns = [...keys, ...this.columns.textColumns(samples), ...pictures];
    return { batch: makeBatch(schema, batch.numRows, columns), badRows: rows.badRows };
  }

  /** What each image is, by row and column. A row that is bad already holds placeholders, and is skipped. */
  async #lookAtImages({ batch, badRows }: Rows): Promise<(Slot | BadImage | null)[][]> {
    const { max_pixels: maxPixels, decode_images: decodesAll } = this.options;
    const columns = this.columns.images.map((name) => columnNamed(batch, name));
    const work: { row: number; place: number; bytes: Buffer }[] = [];
    const found = Array.from({ length: batch.numRows }, (_, row) => {
      const own = columns.flatMap((data, place) =>
        isNull(data, row) ? [] : { row, place, bytes: bytesReader(data)(row) },
      );
      if (own.reduce((sum, { bytes }) => sum + bytes.length, 0) > MAX_ROW_BYTES) {
        const refuse = refuseIn(badRows, this.columns.images[own[0].place]);
        refuse(row, "the row's images have more than 200 MB", 'put an image_resize step before the target');
      }
      work.push(...(badRows.has(row) ? [] : own));
      return columns.map((): Slot | BadImage | null => (badRows.has(row) ? 'absent' : null));
    });
    await forEachLimited(work, async ({ row, place, bytes }) => {
      found[row][place] = await orFault(async (isAlone): Promise<Slot> => {
        const image = await openImage(bytes, maxPixels);
        this.format.checkImage?.(image);
        await checkWhole(image, decodesAll, isAlone);
        return `${image.format} ${image.width}x${image.height}`;
      });
    });
    return found;
  }

  /** A null is a missing image where the columns that named it have values, or are not here to say. */
  #slotOf(found: Slot | BadImage | null, column: string, rows: Rows, row: number): Slot {
    if (typeof found === 'string') {
      return found;
    }
    const names = found ? [] : (namedBy(rows.field(column) as Field) ?? []);
    const lost = names.find((name) => !rows.field(name));
    const isNamed = names.length > 0 && names.every((name) => !rows.field(name) || rows.text(name, row));
    if (!found && !isNamed) {
      return 'absent';
    }
    const slot = found ? 'broken' : 'missing';
    this.badImages[slot]++;
    if (this.options.on_bad_image === 'reject') {
      // The value may be a URL with a secret in it.
      const named = (name: string): string =>
        `${name}=${JSON.stringify(redactLocation(rows.text(name, row) ?? '').slice(0, 80))}`;
      const { message, remedy } =
        found ??
        (lost === undefined
          ? {
              message: `there is no image for ${names.map(named).join(', ')}`,
              remedy: 'add the image or mend that value',
            }
          : {
              message: `there is no image, and only the column "${lost}" tells whether the row should have one`,
              remedy: 'keep that column up to the target',
            });
      refuseIn(rows.badRows, column)(row, message, `${remedy}, or set target.on_bad_image to drop`);
    }
    return slot;
  }

  #textOf(template: Template, slots: readonly Slot[], rows: Rows, row: number): string {
    const valueOf = (name: string): string => {
      const value = rows.text(name, row);
      if (value === null) {
        const remedy = `give it a value, as in derive: {${name}: "coalesce(${name}, '')"}`;
        const reason = `it is null, and ${JSON.stringify(template.written)} needs it`;
        refuseIn(rows.badRows, name)(row, reason, remedy);
      }
      return value ?? '';
    };
    const text = render(template, valueOf, (place) => isFilled(slots[place]));
    const { tokens } = this.format;
    const found = (tokens && text.match(tokens)) ?? [];
    if (tokens && found.length > (template.images > 0 ? slots.filter(isFilled).length : 0)) {
      const names = columnsIn(template);
      const stray = found.find((token) => token !== IMAGE_TOKEN) ?? IMAGE_TOKEN;
      const column = names.find((name) => valueOf(name).includes(stray)) ?? names[0] ?? this.columns.prompt;
      refuseIn(rows.badRows, column)(
        row,
        `it holds ${stray}, which in the format ${this.options.format} stands for a file`,
        `take it out, as in derive: {${column}: "replace(${column}, '${stray}', '')"}`,
      );
    }
    return text;
  }

  #splitOf(rows: Rows, row: number): Split {
    const { validation } = this.options;
    const key = validation > 0 ? this.columns.key.map(({ name }) => rows.text(name, row) ?? '') : undefined;
    return key && rankOf(idOf({ key }), SPLIT_SEED) < validation ? 'validation' : 'train';
  }
}
