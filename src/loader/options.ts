import { invalid } from '../core/errors.js';
import { choice, flag, group, integer, names, text } from '../core/options.js';
import { didYouMean } from '../core/text/suggest.js';
import type * as z from '../core/zod.js';
import type { RunOptions } from '../engine/events.js';
import { MAX_PIXELS } from '../formats/image/options.js';
import type { JobOptions } from '../job/spec.js';

export interface LoaderOptions extends JobOptions, Pick<RunOptions, 'signal' | 'onMessage'> {
  /** The column that gives `texts`. Default: `text`, else `prompt`, else none. */
  readonly text?: string;
  /** The columns of images' bytes. Default: all that hold bytes. */
  readonly images?: readonly string[];
  /** Further columns to give, such as the key or `response`. */
  readonly columns?: readonly string[];
  /** Default: 32. */
  readonly batchSize?: number;
  /** Default: 224. */
  readonly width?: number;
  /** Default: 224. */
  readonly height?: number;
  /** `fill` (default) stretches, `cover` crops, and `contain` pads with zeros. */
  readonly fit?: 'fill' | 'cover' | 'contain';
  /** Each `seed` and epoch has an order of its own. Default: false. */
  readonly shuffle?: boolean;
  /** Default: 0. */
  readonly seed?: number;
  /** Which of `worldSize` shares of the rows to give, from 0. */
  readonly rank?: number;
  readonly worldSize?: number;
  /** Gives only whole batches, and as many to each rank. Default: false, and the ranks get every row once. */
  readonly dropLast?: boolean;
  /** Batches that are made ahead of their turn. Default: 2. */
  readonly prefetch?: number;
  /** A larger image counts as broken. Default: 100000000. */
  readonly maxPixels?: number;
}

export interface ImageBatch {
  /** A null is an empty text. */
  readonly texts: readonly string[];
  /** RGB, from 0 to 1. An image that is absent or broken is zeros. */
  readonly pixels: Float32Array;
  /** Of `pixels`: rows, images, 3, height and width. */
  readonly shape: readonly [number, number, 3, number, number];
  /** Rows by images: 1 where there is a picture. */
  readonly mask: Uint8Array;
  /** How many of the mask's zeros are images that could not be decoded. */
  readonly broken: number;
  /** The values of `columns`, as a `module` step gets them. */
  readonly columns: Readonly<Record<string, readonly unknown[]>>;
}

export interface Loader {
  /** Of all ranks together. */
  readonly rows: number;
  /** The batches that this rank gets in an epoch. */
  readonly length: number;
  /** Every epoch reads the snapshot that was opened. */
  batches(epoch?: number): AsyncIterable<ImageBatch>;
  close(): Promise<void>;
}

const side = integer(1, 8192).prefault(224);
const SPEC = group({
  text: text().optional(),
  images: names(0).optional(),
  columns: names(0).prefault([]),
  batchSize: integer(1).prefault(32),
  width: side,
  height: side,
  fit: choice(['fill', 'cover', 'contain']).prefault('fill' as never),
  shuffle: flag().prefault(false),
  seed: integer(0).prefault(0),
  rank: integer(0).prefault(0),
  worldSize: integer(1).prefault(1),
  dropLast: flag().prefault(false),
  prefetch: integer(0, 1024).prefault(2),
  maxPixels: integer(1).prefault(MAX_PIXELS),
});
const NOT_OURS = ['cwd', 'plugins', 'set', 'signal', 'onMessage'];

export type Settings = z.output<typeof SPEC>;

export function settingsOf(options: LoaderOptions): Settings {
  const own = Object.entries(options).filter(([name]) => !NOT_OURS.includes(name));
  const { data, error } = SPEC.safeParse(Object.fromEntries(own));
  if (!data) {
    const [issue] = error.issues;
    const [unknown] = issue.code === 'unrecognized_keys' ? issue.keys : [];
    throw invalid(
      unknown === undefined
        ? `the loader's ${issue.path.join('.')} ${issue.message}`
        : `the loader has no option "${unknown}"${didYouMean(unknown, Object.keys(SPEC.shape))}`,
    );
  }
  if (data.rank >= data.worldSize) {
    throw invalid(`the loader's rank is ${data.rank}, and must be below its worldSize, ${data.worldSize}`);
  }
  return data;
}
