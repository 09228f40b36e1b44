// alpaca and sharegpt, as LLaMA-Factory reads them.
import { posix } from 'node:path';
import type { Layout, Shard } from '../manifest.js';
import type { Content, Picture } from '../sample.js';
import { IMAGE_TOKEN } from '../template.js';
import type { SetFormat } from './format.js';
import { Inline } from './inline-json.js';
import { jsonShards } from './json.js';

const TOKENS = /<(image|video|audio)>/g;
const SWELLS = { file: 1, base64: 4 / 3, hex: 2 };

interface Codec {
  texts(pictures: readonly Picture[]): (string | Inline)[];
  pictures(texts: readonly string[]): Picture[];
  withTokens(content: Content): string;
  withoutTokens(text: string, pictures: number): string;
}

function codecOf({ image_encoding: encoding, adds_tokens: addsTokens }: Layout): Codec {
  const tokens = (pictures: number): string => (addsTokens ? IMAGE_TOKEN.repeat(pictures) : '');
  return {
    texts: (pictures) =>
      pictures.map((one) => (encoding === 'file' ? String(one) : new Inline(one as Buffer, encoding))),
    pictures: (texts) => texts.map((text) => (encoding === 'file' ? text : Buffer.from(text, encoding))),
    withTokens: ({ prompt, pictures }) => tokens(pictures.length) + prompt,
    withoutTokens: (text, pictures) => text.slice(tokens(pictures).length),
  };
}

/** LLaMA-Factory takes every text in `images` for a path, so a set with encoded images gets no entry. */
function datasetInfo(
  layout: Layout,
  entry: { readonly formatting?: string; readonly columns: object },
): SetFormat['companions'] {
  const columns = { ...entry.columns, ...(layout.images.length > 0 && { images: 'images' }) };
  const entryOf = ({ split, name }: Shard, set: string): [string, object] => [
    split === 'train' ? set : `${set}_${split}`,
    { file_name: name.includes('/') ? posix.dirname(name) : name, ...entry, columns },
  ];
  return (shards, set): Record<string, string> => {
    const entries = Object.fromEntries(shards.map((shard) => entryOf(shard, set)));
    return layout.image_encoding === 'file'
      ? { 'dataset_info.json': `${JSON.stringify(entries, null, 2)}\n` }
      : {};
  };
}

/** The form of cloud vendors' examples: the images are in `input`, and the text has no tokens. */
function alpacaInline(layout: Layout): SetFormat {
  const codec = codecOf(layout);
  return {
    tokens: undefined,
    hasImageFiles: false,
    fields: ['instruction', 'output', 'input'],
    ...jsonShards({
      swell: SWELLS[layout.image_encoding],
      toRow: ({ prompt, pictures, response }) => ({
        instruction: prompt,
        input: codec.texts(pictures),
        output: response,
      }),
      fromRow: (row) => ({
        prompt: row.instruction,
        response: row.output,
        pictures: codec.pictures(row.input),
      }),
    }),
    companions: () => ({}),
  };
}

export function alpaca(layout: Layout): SetFormat {
  if (layout.image_encoding !== 'file') {
    return alpacaInline(layout);
  }
  const codec = codecOf(layout);
  return {
    tokens: TOKENS,
    hasImageFiles: true,
    fields: ['instruction', 'output', 'images'],
    ...jsonShards({
      swell: 1,
      toRow: (sample) => ({
        instruction: codec.withTokens(sample),
        input: '',
        output: sample.response,
        ...(layout.images.length > 0 && { images: codec.texts(sample.pictures) }),
      }),
      fromRow: ({ instruction, output, images = [] }) => ({
        prompt: codec.withoutTokens(instruction, images.length),
        response: output,
        pictures: images,
      }),
    }),
    companions: datasetInfo(layout, {
      columns: { prompt: 'instruction', query: 'input', response: 'output' },
    }),
  };
}

export function turns(human: string, gpt: string): { from: string; value: string }[] {
  return [
    { from: 'human', value: human },
    { from: 'gpt', value: gpt },
  ];
}

export function sharegpt(layout: Layout): SetFormat {
  const codec = codecOf(layout);
  return {
    tokens: TOKENS,
    hasImageFiles: layout.image_encoding === 'file',
    fields: ['conversations[0]', 'conversations[1]', 'images'],
    ...jsonShards({
      swell: SWELLS[layout.image_encoding],
      toRow: (sample) => ({
        conversations: turns(codec.withTokens(sample), sample.response),
        ...(layout.images.length > 0 && { images: codec.texts(sample.pictures) }),
      }),
      fromRow: ({ conversations: [human, gpt], images = [] }) => ({
        prompt: codec.withoutTokens(human.value, images.length),
        response: gpt.value,
        pictures: codec.pictures(images),
      }),
    }),
    companions: datasetInfo(layout, { formatting: 'sharegpt', columns: { messages: 'conversations' } }),
  };
}
