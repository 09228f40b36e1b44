// One split's samples in temporary space, until all have come and their order is known. It holds 24 bytes for each.
import { NumberList } from '../../../src/core/collections/number-list.js';
import { ScratchFile } from '../../../src/storage/scratch-file.js';
import type { Sample } from '../sample.js';

/** A picture that is bytes is stored as its length, and follows the text. */
type StoredSample = Omit<Sample, 'pictures'> & { readonly pictures: readonly (string | number)[] };

export class ShuffleBuffer {
  readonly #file = new ScratchFile();
  readonly #ends = new NumberList();
  readonly #ranks = new NumberList();
  readonly #sizes = new NumberList();
  #order: Uint32Array | undefined;

  /** Samples of one rank keep their order. */
  add(sample: Sample, rank: number, size: number): void {
    const pictures = sample.pictures.map((picture) =>
      typeof picture === 'string' ? picture : picture.length,
    );
    const text = Buffer.from(`${JSON.stringify({ ...sample, pictures } satisfies StoredSample)}\n`);
    const pieces = [text, ...sample.pictures.filter((picture) => typeof picture !== 'string')];
    this.#ends.push(pieces.reduce((_, piece) => this.#file.append(piece) + piece.length, 0));
    this.#ranks.push(rank);
    this.#sizes.push(size);
  }

  *sizes(): Generator<number> {
    for (const place of this.#sorted()) {
      yield this.#sizes.at(place);
    }
  }

  *samples(): Generator<Sample> {
    for (const place of this.#sorted()) {
      const start = place === 0 ? 0 : this.#ends.at(place - 1);
      const bytes = this.#file.read(start, this.#ends.at(place) - start);
      let at = bytes.indexOf('\n') + 1;
      const stored = JSON.parse(bytes.toString('utf8', 0, at)) as StoredSample;
      const pictures = stored.pictures.map((one) =>
        typeof one === 'string' ? one : bytes.subarray(at, (at += one)),
      );
      yield { ...stored, pictures };
    }
  }

  close(): void {
    this.#file.close();
  }

  #sorted(): Uint32Array {
    const ranks = this.#ranks;
    return (this.#order ??= Uint32Array.from({ length: ranks.length }, (_, place) => place).sort(
      (one, other) => ranks.at(one) - ranks.at(other) || one - other,
    ));
  }
}
