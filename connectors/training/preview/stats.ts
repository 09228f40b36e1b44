// The counts that the preview page shows, gathered as the samples go by.
import type { Split } from '../options.js';
import { imageFactsOf, type Sample } from '../sample.js';

/** Counts values by powers of two: bucket 0 is for 0, and bucket n for 2^(n-1) up to 2^n. */
export class Histogram {
  readonly buckets: number[] = [];
  least = Infinity;
  most = 0;
  sum = 0;
  count = 0;

  add(value: number): void {
    const bucket = 32 - Math.clz32(value);
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1;
    this.least = Math.min(this.least, value);
    this.most = Math.max(this.most, value);
    this.sum += value;
    this.count++;
  }
}

function characters(text: string): number {
  return text.length - (text.match(/[\ud800-\udbff]/g)?.length ?? 0);
}

function tally<Name>(counts: Map<Name, number>, name: Name): void {
  counts.set(name, (counts.get(name) ?? 0) + 1);
}

export class SetStats {
  readonly rows: Record<Split, number> = { train: 0, validation: 0 };
  readonly formats = new Map<string, number>();
  /** Rows by their number of images. */
  readonly perRow = new Map<number, number>();
  readonly widths = new Histogram();
  readonly heights = new Histogram();
  readonly kibibytes = new Histogram();
  readonly prompts = new Histogram();
  readonly responses = new Histogram();

  get images(): number {
    return this.widths.count;
  }

  /** The sample's pictures are bytes. */
  add(sample: Sample): void {
    this.rows[sample.split]++;
    tally(this.perRow, sample.pictures.length);
    this.prompts.add(characters(sample.prompt));
    this.responses.add(characters(sample.response));
    imageFactsOf(sample).forEach(({ format, width, height }, place) => {
      tally(this.formats, format);
      this.widths.add(width);
      this.heights.add(height);
      this.kibibytes.add(Math.ceil(sample.pictures[place].length / 1024));
    });
  }
}
