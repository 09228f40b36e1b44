// LLaVA's custom data: one JSON array, and at most one image in a row.
import type { SetSpec } from '../manifest.js';
import { idOf } from '../sample.js';
import { IMAGE_TOKEN } from '../template.js';
import type { SetFormat } from './format.js';
import { jsonShards } from './json.js';
import { turns } from './llama-factory.js';

export function llava(spec: SetSpec): SetFormat {
  const token = (hasImage: boolean): string => (hasImage && spec.adds_tokens ? `${IMAGE_TOKEN}\n` : '');
  return {
    tokens: /<image>/g,
    hasImageFiles: true,
    fields: ['conversations[0]', 'conversations[1]', 'image'],
    ...jsonShards({
      expansion: 1,
      isArray: true,
      toRow: (sample) => ({
        id: idOf(sample),
        // The trainer tests for the member, so a null would break it.
        ...(sample.pictures.length > 0 && { image: String(sample.pictures[0]) }),
        conversations: turns(token(sample.pictures.length > 0) + sample.prompt, sample.response),
      }),
      fromRow: ({ image, conversations: [human, gpt] }) => ({
        prompt: human.value.slice(token(image !== undefined).length),
        response: gpt.value,
        pictures: image === undefined ? [] : [image],
      }),
    }),
    metadataFiles: () => ({}),
  };
}
