// alpaca and sharegpt, as LLaMA-Factory reads them.
import { posix } from 'node:path';
import type { SetSpec, Shard } from '../manifest.js';
import type { Content, Picture } from '../sample.js';
import { IMAGE_TOKEN } from '../template.js';
import type { SetFormat } from './format.js';
import { Inline } from './inline-json.js';
import { jsonShards } from './json.js';

const TOKENS = /<(image|video|audio)>/g;
const EXPANSIONS = { file: 1, base64: 4 / 3, hex: 2 };

interface Codec {
  texts(pictures: readonly Picture[]): (string | Inline)[];
  pictures(texts: readonly string[]): Picture[];
  withTokens(content: Content): string;
  withoutTokens(text: string, pictures: number): string;
}

function codecOf({ image_encoding: encoding, adds_tokens: addsTokens }: SetSpec): Codec {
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
  spec: SetSpec,
  entry: { readonly formatting?: string; readonly columns: object },
): SetFormat['metadataFiles'] {
  const columns = { ...entry.columns, ...(spec.images.length > 0 && { images: 'images' }) };
  const entryOf = ({ split, name }: Shard, set: string): [string, object] => [
    split === 'train' ? set : `${set}_${split}`,
    { file_name: name.includes('/') ? posix.dirname(name) : name, ...entry, columns },
  ];
  return (shards, set): Record<string, string> => {
    const entries = Object.fromEntries(shards.map((shard) => entryOf(shard, set)));
    return spec.image_encoding === 'file'
      ? { 'dataset_info.json': `${JSON.stringify(entries, null, 2)}\n` }
      : {};
  };
}

/** The form of cloud vendors' examples: the images are in `input`, and the text has no tokens. */
function alpacaInline(spec: SetSpec): SetFormat {
  const codec = codecOf(spec);
  return {
    tokens: undefined,
    hasImageFiles: false,
    fields: ['instruction', 'output', 'input'],
    ...jsonShards({
      expansion: EXPANSIONS[spec.image_encoding],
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
    metadataFiles: () => ({}),
  };
}

export function alpaca(spec: SetSpec): SetFormat {
  if (spec.image_encoding !== 'file') {
    return alpacaInline(spec);
  }
  const codec = codecOf(spec);
  return {
    tokens: TOKENS,
    hasImageFiles: true,
    fields: ['instruction', 'output', 'images'],
    ...jsonShards({
      expansion: 1,
      toRow: (sample) => ({
        instruction: codec.withTokens(sample),
        input: '',
        output: sample.response,
        ...(spec.images.length > 0 && { images: codec.texts(sample.pictures) }),
      }),
      fromRow: ({ instruction, output, images = [] }) => ({
        prompt: codec.withoutTokens(instruction, images.length),
        response: output,
        pictures: images,
      }),
    }),
    metadataFiles: datasetInfo(spec, {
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

export function sharegpt(spec: SetSpec): SetFormat {
  const codec = codecOf(spec);
  return {
    tokens: TOKENS,
    hasImageFiles: spec.image_encoding === 'file',
    fields: ['conversations[0]', 'conversations[1]', 'images'],
    ...jsonShards({
      expansion: EXPANSIONS[spec.image_encoding],
      toRow: (sample) => ({
        conversations: turns(codec.withTokens(sample), sample.response),
        ...(spec.images.length > 0 && { images: codec.texts(sample.pictures) }),
      }),
      fromRow: ({ conversations: [human, gpt], images = [] }) => ({
        prompt: codec.withoutTokens(human.value, images.length),
        response: gpt.value,
        pictures: codec.pictures(images),
      }),
    }),
    metadataFiles: datasetInfo(spec, { formatting: 'sharegpt', columns: { messages: 'conversations' } }),
  };
}
