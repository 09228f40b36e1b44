// One row of a set, and its form as columns. Both `verify` and the source see a set in that form.
import { Binary, Field, type RecordBatch, Schema, Utf8 } from '../../src/core/arrow.js';
import { columnsOf, makeBatch } from '../../src/core/columnar/batch.js';
import { bytesColumn, bytesReader, isNull } from '../../src/core/columnar/column.js';
import { type BadRow, refuseIn } from '../../src/core/contracts/bad-rows.js';
import { textReader } from '../../src/formats/values/cast.js';
import { columnFromText } from '../../src/formats/values/from-text.js';
import type { Split } from './options.js';

/** What one image column holds in one row. An image that is there is as in `jpeg 640x480`. */
export type Slot = 'absent' | 'missing' | 'broken' | `${string} ${number}x${number}`;

/** An image's bytes or, once it is in a file of its own, that file's path from the set's folder. */
export type Picture = Buffer | string;

/** What a data file holds of a row. */
export interface Content {
  readonly prompt: string;
  readonly response: string;
  /** Only the images that the row has. */
  readonly pictures: readonly Picture[];
}

export interface Sample extends Content {
  /** The texts of the key's values or, with no key, of the row's number. */
  readonly key: readonly string[];
  readonly split: Split;
  /** One for each image column. */
  readonly slots: readonly Slot[];
}

export interface ImageFacts {
  readonly format: string;
  readonly width: number;
  readonly height: number;
}

export function isFilled(slot: Slot): boolean {
  return slot.includes(' ');
}

/** One for each of a sample's pictures. */
export function imageFactsOf({ slots }: Pick<Sample, 'slots'>): ImageFacts[] {
  return slots.filter(isFilled).map((slot) => {
    const [format, width, height] = slot.split(/ |(?<=\d)x/);
    return { format, width: Number(width), height: Number(height) };
  });
}

export function extensionOf(format: string): string {
  return format === 'jpeg' ? 'jpg' : format;
}

export function idOf({ key }: Pick<Sample, 'key'>): string {
  return key.length === 1 ? key[0] : JSON.stringify(key);
}

const OWN = ['prompt', 'response', 'split', 'image_facts'];

/** The key, the four columns of `OWN`, and the images. One of ours whose name is taken gets `_` before it. */
export class SampleColumns {
  readonly schema: Schema;
  readonly prompt: string;
  readonly response: string;

  constructor(
    readonly key: readonly Field[],
    readonly images: readonly string[],
  ) {
    const taken = [...key.map(({ name }) => name), ...images];
    const free = (name: string): string => (taken.includes(name) ? free(`_${name}`) : name);
    [this.prompt, this.response] = OWN.map(free);
    this.schema = new Schema([
      ...key.map((field) => field.clone({ nullable: true })),
      ...OWN.map((name) => new Field(free(name), new Utf8(), true)),
      ...images.map((name) => new Field(name, new Binary(), true)),
    ]);
  }

  /** The columns after the key and before the images. */
  textColumns(samples: readonly Omit<Sample, 'key' | 'pictures'>[]): RecordBatch['data']['children'] {
    const rows = samples.map(({ prompt, response, split, slots }) => [prompt, response, split, slots.join()]);
    return OWN.map((_, place) => bytesColumn(rows.map((texts) => texts[place])));
  }

  /** The samples' pictures are bytes. */
  toBatch(samples: readonly Sample[], badRows: Map<number, BadRow>): RecordBatch {
    const keys = this.key.map((field, place) => {
      const texts = samples.map(({ key }) => key[place]);
      return columnFromText(field, texts, refuseIn(badRows, field.name, true));
    });
    const pictureAt = ({ slots, pictures }: Sample, place: number): Picture | null =>
      isFilled(slots[place]) ? (pictures[slots.slice(0, place).filter(isFilled).length] ?? null) : null;
    const images = this.images.map((_, place) => {
      const pictures = samples.map((sample) => pictureAt(sample, place));
      return bytesColumn(pictures, new Binary());
    });
    return makeBatch(this.schema, samples.length, [...keys, ...this.textColumns(samples), ...images]);
  }

  /** The reverse of `toBatch`, for a batch with no bad rows. `first` is the number of its first row. */
  toSamples(batch: RecordBatch, first: number): Sample[] {
    const columns = columnsOf(batch);
    const images = columns
      .slice(this.key.length + OWN.length)
      .map((data) => ({ data, read: bytesReader(data) }));
    const texts = columns
      .slice(0, this.key.length + OWN.length)
      .map((data, place) => textReader(this.schema.fields[place], data));
    return Array.from({ length: batch.numRows }, (_, row) => {
      const key = texts.map((read) => read(row));
      const [prompt, response, split, slots] = key.splice(this.key.length);
      return {
        key: key.length > 0 ? key : [String(first + row)],
        prompt,
        response,
        split: split as Split,
        slots: (slots === '' ? [] : slots.split(',')) as Slot[],
        pictures: images.filter(({ data }) => !isNull(data, row)).map(({ read }) => read(row)),
      };
    });
  }
}
