// Reads a set's rows by their positions, which its indexes turn into places in its data files.
import type { Field } from '../../src/core/arrow.js';
import { forEachLimited } from '../../src/core/async/concurrency.js';
import { getOrMake } from '../../src/core/collections/maps.js';
import type { BadRow, CheckedBatch } from '../../src/core/contracts/bad-rows.js';
import { invalid } from '../../src/core/errors.js';
import { dataFile } from '../../src/files/source.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { joinPath, type Store } from '../../src/storage/store.js';
import type { RowRef, SetFormat, ShardReader } from './formats/format.js';
import { formatOf } from './formats/index.js';
import type { IndexLine, Shard, WholeSet } from './manifest.js';
import { type Content, isFilled, type Sample, SampleColumns } from './sample.js';
import { isImageName } from './write/image-files.js';

const NOTHING: Content = { prompt: '', response: '', pictures: [] };

interface OpenShard {
  /** Undefined when the file is gone. */
  readonly reader: ShardReader | undefined;
  readonly index: Buffer;
  /** Where each line of the index starts, and then where the last one ends. */
  readonly starts: Float64Array;
}

/** A shard, and the rows before it: in all that are read, and in its split. */
type Placed = Shard & { readonly first: number; readonly firstInSplit: number };

export class SetReader {
  readonly columns: SampleColumns;
  readonly shards: Placed[] = [];
  readonly rows: number;
  readonly #open = new Map<Placed, Promise<OpenShard>>();

  private constructor(
    private readonly store: Store,
    private readonly folder: string,
    { layout, shards }: WholeSet,
    private readonly format: SetFormat,
  ) {
    const key = layout.key.map(({ name, type }) => parseTypeText(name, type) as Field);
    this.columns = new SampleColumns(key, layout.images);
    const counts = { all: 0, train: 0, validation: 0 };
    for (const shard of shards) {
      this.shards.push({ ...shard, first: counts.all, firstInSplit: counts[shard.split] });
      counts.all += shard.rows;
      counts[shard.split] += shard.rows;
    }
    this.rows = counts.all;
  }

  /** `set` has all the shards of the splits that are to be read. */
  static async open(store: Store, folder: string, set: WholeSet): Promise<SetReader> {
    return new SetReader(store, folder, set, await formatOf(set.layout));
  }

  async blocks(): Promise<number[] | undefined> {
    const blocks: number[] = [];
    for (const shard of this.format.countsShards ? this.shards : []) {
      blocks.push(...((await this.#shard(shard)).reader?.blocks ?? [shard.rows]));
    }
    return blocks.length > 0 ? blocks : undefined;
  }

  /** A row that is not as it was written is a bad row. Without `readsFiles`, images in files are left out. */
  async take(places: readonly number[], readsFiles: boolean): Promise<CheckedBatch> {
    const samples = Array<Sample>(places.length);
    const badRows = new Map<number, BadRow>();
    const byShard = new Map<Placed, number[]>();
    places.forEach((place, row) => {
      const shard = this.shards.findLast(({ first }) => first <= place) as Placed;
      getOrMake(byShard, shard, () => []).push(row);
    });
    const refuse = (row: number, column: string, name: string, fault: string): void => {
      const reason = `${this.store.display(joinPath(this.folder, name))} ${fault}`;
      badRows.set(row, { column, reason, remedy: 'build the set again' });
    };
    await forEachLimited([...byShard], async ([shard, rows]) => {
      const open = await this.#shard(shard);
      const wanted = rows.map((row) => this.#wanted(shard, open, places[row] - shard.first));
      const contents = await open.reader?.read(wanted);
      rows.forEach((row, place) => {
        const content = contents?.[place];
        samples[row] = { ...wanted[place], ...(content ?? NOTHING) };
        if (content?.pictures.length !== wanted[place].slots.filter(isFilled).length) {
          const fault = `does not hold row ${wanted[place].row + 1} as it was written`;
          refuse(row, this.columns.prompt, shard.name, fault);
        }
      });
    });
    const withFiles = async (sample: Sample, row: number): Promise<void> => {
      const names = this.columns.images.filter((_, place) => isFilled(sample.slots[place]));
      const read = async (name: string, place: number): Promise<Buffer> => {
        const bytes = await this.#file(name);
        if (!bytes) {
          refuse(row, names[place], name, 'is gone');
        }
        return bytes ?? Buffer.alloc(0);
      };
      samples[row] = {
        ...sample,
        pictures: readsFiles ? await Promise.all((sample.pictures as string[]).map(read)) : [],
      };
    };
    await forEachLimited(this.format.hasImageFiles ? samples : [], withFiles, 16);
    return { batch: this.columns.toBatch(samples, badRows), badRows };
  }

  async #file(name: string): Promise<Buffer | undefined> {
    const file = isImageName(name) ? await this.store.stat(joinPath(this.folder, name)) : undefined;
    return file && this.store.read(file, 0, file.size);
  }

  #wanted(shard: Placed, { index, starts }: OpenShard, row: number): RowRef {
    try {
      const [key, slots, start, length] = JSON.parse(
        index.toString('utf8', starts[row], starts[row + 1]),
      ) as IndexLine;
      return { key, slots, split: shard.split, row, number: shard.firstInSplit + row, span: [start, length] };
    } catch {
      throw this.#damaged(shard);
    }
  }

  #damaged({ index }: Shard): Error {
    return invalid(
      `${this.store.display(joinPath(this.folder, index))} is damaged or gone`,
      'build the set again',
    );
  }

  #shard(shard: Placed): Promise<OpenShard> {
    const open = async (): Promise<OpenShard> => {
      const [data, file] = await Promise.all(
        [shard.name, shard.index].map((name) => this.store.stat(joinPath(this.folder, name))),
      );
      const index = file ? await this.store.read(file, 0, file.size) : Buffer.alloc(0);
      const starts = new Float64Array(shard.rows + 1);
      for (let row = 0; row < shard.rows; row++) {
        starts[row + 1] = index.indexOf(0x0a, starts[row]) + 1;
      }
      if (starts[shard.rows] !== index.length || !file) {
        throw this.#damaged(shard);
      }
      return { reader: data && (await this.format.openReader(dataFile(this.store, data))), index, starts };
    };
    return getOrMake(this.#open, shard, open);
  }
}
