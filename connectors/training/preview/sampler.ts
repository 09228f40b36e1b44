// Picks the rows that the preview page shows: those whose keys rank lowest, which is a fair sample in any order of rows.
import { BadImage, colourPipeline, openImage, orFault } from '../../../src/formats/image/read.js';
import { rankOf } from '../examine.js';
import { idOf, type Sample } from '../sample.js';

const SHOWN_ROWS = 24;
const SHOWN_CHARACTERS = 600;
const THUMBNAIL = { width: 320, height: 240, fit: 'inside', withoutEnlargement: true } as const;
const SHOWING_SEED = 0x73686f77n;
/** Most rows are pushed out again, so a picture up to this size is kept whole, and shrunk only at the end. */
const KEPT_BYTES = 1 << 20;

/** A data URL, or undefined where none could be made. */
type Thumbnail = string | undefined;

export interface ShownRow extends Omit<Sample, 'pictures'> {
  /** One for each picture. */
  readonly thumbnails: readonly Thumbnail[];
}

async function thumbnailOf(bytes: Buffer): Promise<Thumbnail> {
  const small = await orFault(async () => {
    const picture = await colourPipeline(await openImage(bytes, Infinity));
    return picture.resize(THUMBNAIL).flatten({ background: 'white' }).jpeg({ quality: 70 }).toBuffer();
  });
  return small instanceof BadImage ? undefined : `data:image/jpeg;base64,${small.toString('base64')}`;
}

function shortened(text: string): string {
  return text.length > SHOWN_CHARACTERS
    ? `${text.slice(0, SHOWN_CHARACTERS).replace(/[\ud800-\udbff]$/, '')}…`
    : text;
}

function lowest<Row extends { readonly rank: number }>(rows: Row[]): Row[] {
  return rows.sort((one, other) => one.rank - other.rank).slice(0, SHOWN_ROWS);
}

export class RowSampler {
  #picked: { rank: number; sample: Omit<Sample, 'pictures'>; pictures: (Buffer | Thumbnail)[] }[] = [];

  /** The samples' pictures are bytes. */
  async add(samples: readonly Sample[]): Promise<void> {
    const threshold = this.#picked.length < SHOWN_ROWS ? 1 : this.#picked[SHOWN_ROWS - 1].rank;
    const ranked = samples.map((given) => ({ given, rank: rankOf(idOf(given), SHOWING_SEED) }));
    const keep = async (bytes: Buffer): Promise<Buffer | Thumbnail> =>
      bytes.length > KEPT_BYTES ? thumbnailOf(bytes) : Buffer.from(bytes);
    for (const { given, rank } of lowest(ranked.filter((row) => row.rank < threshold))) {
      const { pictures, prompt, response, ...rest } = given;
      const sample = { ...rest, prompt: shortened(prompt), response: shortened(response) };
      this.#picked.push({ rank, sample, pictures: await Promise.all((pictures as Buffer[]).map(keep)) });
    }
    this.#picked = lowest(this.#picked);
  }

  rows(): Promise<ShownRow[]> {
    const shrink = async (picture: Buffer | Thumbnail): Promise<Thumbnail> =>
      Buffer.isBuffer(picture) ? thumbnailOf(picture) : picture;
    return Promise.all(
      this.#picked.map(async ({ sample, pictures }) => ({
        ...sample,
        thumbnails: await Promise.all(pictures.map(shrink)),
      })),
    );
  }
}
