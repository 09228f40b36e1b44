// The image files under a folder or a prefix, each with its id.
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import { Binary, type Data, Field, Schema, Utf8 } from '../../src/core/arrow.js';
import { forEachLimited } from '../../src/core/async/concurrency.js';
import { TextNumbers } from '../../src/core/collections/text-numbers.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { bytesColumn, makeColumn } from '../../src/core/columnar/column.js';
import { type BadRow, type CheckedBatch, type Refuse, refuseIn } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import { columnsSchema } from '../../src/core/contracts/row-access.js';
import { VecferryError } from '../../src/core/errors.js';
import { formatCount } from '../../src/core/text/units.js';
import type { FileKind, FoundFile } from '../../src/files/find.js';
import type { Store } from '../../src/storage/store.js';
import type { SourceOptions } from './options.js';
import { PackedFiles } from './packed-files.js';

export const [ID, PATH, DATA, VERSION] = ['image_id', 'path', 'image_data', 'version'];
const MAX_FILE_BYTES = 256_000_000;

/** Lance would otherwise try to compress each image, which is compressed already. */
const AS_IT_IS = new Map([['lance-encoding:compression', 'none']]);

/** Every column. `version` is given only in the listing by which the engine finds the files that changed. */
export const COLUMNS = new Schema([
  new Field(ID, new Utf8(), false),
  new Field(PATH, new Utf8(), false),
  new Field(DATA, new Binary(), false, AS_IT_IS),
  new Field(VERSION, new Utf8(), false),
]);

export const IMAGE_FILES: FileKind = {
  name: 'image',
  extensions: 'jpg jpeg jpe jfif png webp gif bmp tif tiff avif heic heif'.split(' ').map((one) => `.${one}`),
  // Cameras start names with an underscore, so that hides nothing here.
  hides: (relative) => relative.split('/').some((name) => /^(\.|__MACOSX$|@eaDir$)/.test(name)),
};

export class ImageListing {
  readonly files: PackedFiles;
  readonly #places = new TextNumbers();

  constructor(
    files: readonly FoundFile[],
    private readonly store: Store,
    private readonly options: SourceOptions,
    private readonly context: RunContext,
  ) {
    files.forEach((file, place) => {
      const id = this.#idOf(file);
      if (this.#places.add(id) < place) {
        const both = [files[this.placeOf(id)], file].map(({ path }) => store.display(path)).join(' and ');
        throw new VecferryError('stopped', `${both} both have the image_id "${id}"`, {
          hint: 'rename or remove one, or set id: path to know each by its path',
        });
      }
    });
    this.files = new PackedFiles(files);
  }

  placeOf(id: string): number {
    return this.#places.find(id);
  }

  /** Fetches the files only if `columns` has their bytes. */
  async take(places: readonly number[], columns: readonly string[]): Promise<CheckedBatch> {
    const files = places.map((place) => this.files.at(place));
    const badRows = new Map<number, BadRow>();
    const texts: Record<string, (file: FoundFile) => string> = {
      [ID]: (file) => this.#idOf(file),
      [PATH]: ({ path }) => this.store.display(path),
      [VERSION]: ({ size, version, stamp = '' }) => `${size} ${version || randomUUID()} ${stamp}`,
    };
    const data = columns.includes(DATA) ? await this.#read(files, refuseIn(badRows, DATA)) : undefined;
    const values = columns.map((name) =>
      name === DATA ? (data as Data) : bytesColumn(files.map(texts[name])),
    );
    return { batch: makeBatch(columnsSchema(COLUMNS, columns), files.length, values), badRows };
  }

  #idOf({ relative }: FoundFile): string {
    return this.options.id === 'path' ? relative : posix.parse(relative).name;
  }

  async #read(files: readonly FoundFile[], refuse: Refuse): Promise<Data> {
    const offsets = new Int32Array(files.length + 1);
    files.forEach(({ size }, row) => (offsets[row + 1] = offsets[row] + (size > MAX_FILE_BYTES ? 0 : size)));
    const values = Buffer.allocUnsafe(offsets[files.length]);
    const readOne = async (file: FoundFile, row: number): Promise<void> => {
      this.context.signal.throwIfAborted();
      if (file.size > MAX_FILE_BYTES) {
        const reason = `${this.store.display(file.path)} has ${formatCount(file.size)} bytes`;
        refuse(row, `${reason}, and an image may have 256 MB`, 'move the file elsewhere');
      } else {
        await this.store.read(file, 0, file.size, values.subarray(offsets[row], offsets[row + 1]));
        this.context.count?.('files_read', 1);
      }
    };
    await forEachLimited(files, readOne, this.options.concurrency);
    return makeColumn(new Binary(), files.length, { offsets, values });
  }
}
