// What the preview page shows, gathered as the samples go by. The same rows give the same survey, in any order.
import { BadImage, colourPipeline, openImage, orFault } from '../../../src/formats/image/read.js';
import { rankOf } from '../examine.js';
import type { Split } from '../options.js';
import { factsOf, idOf, type Sample } from '../sample.js';

const SHOWN_ROWS = 24;
const SHOWN_CHARACTERS = 600;
const THUMBNAIL = { width: 320, height: 240, fit: 'inside', withoutEnlargement: true } as const;
const SHOWING_SEED = 0x73686f77n;

/** Counts values by powers of two: bucket 0 is for 0, and bucket n for 2^(n-1) up to 2^n. */
export class Spread {
  readonly buckets: number[] = [];
  least = Infinity;
  most = 0;
  sum = 0;
  count = 0;

  add(value: number): void {
    const bucket = 32 - Math.clz32(value);
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1;
    [this.least, this.most] = [Math.min(this.least, value), Math.max(this.most, value)];
    [this.sum, this.count] = [this.sum + value, this.count + 1];
  }
}

export interface ShownRow extends Omit<Sample, 'pictures'> {
  readonly rank: number;
  /** Data URLs, one for each picture. */
  readonly thumbnails: readonly (string | undefined)[];
}

async function thumbnailOf(bytes: Buffer): Promise<string | undefined> {
  const small = await orFault(async () => {
    const picture = await colourPipeline(await openImage(bytes, Infinity));
    return picture.resize(THUMBNAIL).flatten({ background: 'white' }).jpeg({ quality: 70 }).toBuffer();
  });
  return small instanceof BadImage ? undefined : `data:image/jpeg;base64,${small.toString('base64')}`;
}

function characters(text: string): number {
  return text.length - (text.match(/[\ud800-\udbff]/g)?.length ?? 0);
}

function shortened(text: string): string {
  return text.length > SHOWN_CHARACTERS
    ? `${text.slice(0, SHOWN_CHARACTERS).replace(/[\ud800-\udbff]$/, '')}…`
    : text;
}

function tally<Name>(counts: Map<Name, number>, name: Name): void {
  counts.set(name, (counts.get(name) ?? 0) + 1);
}

export class Survey {
  readonly rows: Record<Split, number> = { train: 0, validation: 0 };
  readonly formats = new Map<string, number>();
  /** Rows by their number of images. */
  readonly perRow = new Map<number, number>();
  readonly widths = new Spread();
  readonly heights = new Spread();
  readonly kibibytes = new Spread();
  readonly prompts = new Spread();
  readonly responses = new Spread();
  /** Those with the lowest ranks, which is a fair draw. */
  shown: ShownRow[] = [];

  get images(): number {
    return this.widths.count;
  }

  /** The samples' pictures are bytes. */
  async add(samples: readonly Sample[]): Promise<void> {
    samples.forEach((sample) => this.#count(sample));
    const bar = this.shown.length < SHOWN_ROWS ? 1 : this.shown[SHOWN_ROWS - 1].rank;
    const lowest = <Row extends { rank: number }>(rows: Row[]): Row[] =>
      rows.sort((one, other) => one.rank - other.rank).slice(0, SHOWN_ROWS);
    const ranked = samples.map((sample) => ({ sample, rank: rankOf(idOf(sample), SHOWING_SEED) }));
    for (const { sample, rank } of lowest(ranked.filter((row) => row.rank < bar))) {
      const { pictures, prompt, response, ...rest } = sample;
      const thumbnails = await Promise.all((pictures as Buffer[]).map(thumbnailOf));
      this.shown.push({
        ...rest,
        prompt: shortened(prompt),
        response: shortened(response),
        rank,
        thumbnails,
      });
    }
    this.shown = lowest(this.shown);
  }

  #count(sample: Sample): void {
    this.rows[sample.split]++;
    tally(this.perRow, sample.pictures.length);
    this.prompts.add(characters(sample.prompt));
    this.responses.add(characters(sample.response));
    factsOf(sample).forEach(({ format, width, height }, place) => {
      tally(this.formats, format);
      this.widths.add(width);
      this.heights.add(height);
      this.kibibytes.add(Math.ceil(sample.pictures[place].length / 1024));
    });
  }
}
