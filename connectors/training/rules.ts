// The options that do not go together. It stays light, so that `check` finds them without opening anything.
import type { Encoding, FormatName, TargetOptions } from './options.js';

/** The first is the default. Where images are inside the shards, `file` stands for that. */
export const ENCODINGS_OF: Readonly<Record<FormatName, readonly Encoding[]>> = {
  alpaca: ['file', 'base64', 'hex'],
  sharegpt: ['file', 'base64', 'hex'],
  openai: ['base64'],
  llava: ['file'],
  webdataset: ['file'],
  huggingface: ['file'],
};

const MOST_IMAGES: Partial<Record<FormatName, number>> = { llava: 1, openai: 10 };
export const OPENAI_ROWS = 50_000;

/** For each option that is wrong: its name, and what follows that in the message. */
export function* conflictsIn(options: TargetOptions): Generator<[keyof TargetOptions, string]> {
  const { format, prompt, response, images, image_encoding: encoding, shard_rows: shardRows = 0 } = options;
  const most = MOST_IMAGES[format] ?? Infinity;
  if (encoding && !ENCODINGS_OF[format].includes(encoding)) {
    yield ['image_encoding', `cannot be ${encoding} in the format ${format}; leave it out`];
  }
  if (images.length > most) {
    yield [
      'images',
      `names ${images.length} columns, and a row of ${format} takes ${most}; name fewer, or use sharegpt`,
    ];
  }
  if (prompt.images > 0 && prompt.images !== images.length) {
    const counts = `has ${prompt.images} <image>, and images names ${images.length}`;
    yield ['prompt', `${counts}; write one for each column, or none to have them added`];
  }
  if (response?.images) {
    yield ['response', 'has an <image>, and only the prompt may'];
  }
  if (format === 'openai' && shardRows > OPENAI_ROWS) {
    yield ['shard_rows', 'can be 50000 at most for openai'];
  }
  if (format !== 'openai' && options.detail) {
    yield ['detail', 'is for the format openai'];
  }
}
