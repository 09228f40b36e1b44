// WebDataset: plain tars in which a sample is a run of files with one name. That name is the row's number, so no
// key can make it unsafe or put a dot in it.
import { Header } from 'tar/header';
import type { SetSpec } from '../manifest.js';
import { type Content, idOf, isFilled, type Sample } from '../sample.js';
import { datasetCard } from './card.js';
import { padded, type SetFormat } from './format.js';
import { recordShards } from './records.js';

const BLOCK = 512;
const ZEROS = Buffer.alloc(2 * BLOCK);

function inBlocks(bytes: number): number {
  return Math.ceil(bytes / BLOCK) * BLOCK;
}

function member(path: string, bytes: Uint8Array): Uint8Array[] {
  const head = Buffer.alloc(BLOCK);
  const mtime = new Date(0);
  new Header({ path, type: 'File', size: bytes.length, mode: 0o644, uid: 0, gid: 0, mtime }).encode(head);
  return [head, bytes, ZEROS.subarray(0, inBlocks(bytes.length) - bytes.length)];
}

function decode(bytes: Buffer): Content {
  const files: Buffer[] = [];
  for (let at = 0; at < bytes.length;) {
    const { size = 0 } = new Header(bytes, at);
    files.push(bytes.subarray(at + BLOCK, at + BLOCK + size));
    at += BLOCK + inBlocks(Math.max(0, size));
  }
  const { prompt, response } = JSON.parse(String(files.at(-2))) as Content;
  return { prompt, response, pictures: files.slice(0, -2) };
}

export function webdataset({ images, extension = 'jpg' }: SetSpec): SetFormat {
  const imageFields = images.map((_, place) => (images.length === 1 ? extension : `${place}.${extension}`));
  const filesOf = (sample: Sample): [field: string, bytes: Uint8Array][] => {
    const { prompt, response, slots, pictures } = sample;
    const fields = imageFields.filter((_, place) => isFilled(slots[place]));
    return [
      ...fields.map((field, place): [string, Uint8Array] => [field, pictures[place] as Buffer]),
      ['json', Buffer.from(JSON.stringify({ id: idOf(sample), prompt, response }))],
      ['txt', Buffer.from(prompt)],
    ];
  };
  const text = (name: string): object => ({ name, dtype: 'string' });
  // Without declared features, `datasets` refuses a set whose first five samples differ in their number of images.
  const features = [
    ...imageFields.map((name) => ({ name, dtype: 'image' })),
    { name: 'json', struct: ['id', 'prompt', 'response'].map(text) },
    ...['txt', '__key__', '__url__'].map(text),
  ];
  return {
    tokens: undefined,
    hasImageFiles: false,
    defaultShardBytes: 1e9,
    fields: ['txt', 'json', imageFields.join(', ')],
    shardName: ({ split, number }) => `${split}-${padded(number, 6)}.tar`,
    estimateBytes: (sample) =>
      filesOf(sample).reduce((sum, [, { length }]) => sum + BLOCK + inBlocks(length), ZEROS.length),
    ...recordShards({
      encode: (sample, number) =>
        filesOf(sample).flatMap(([field, bytes]) => member(`${padded(number, 9)}.${field}`, bytes)),
      decode,
      tail: ZEROS,
    }),
    metadataFiles: (shards, name) => datasetCard(shards, name, (split) => `${split}-*.tar`, features),
  };
}
