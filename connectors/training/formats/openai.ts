// OpenAI's vision fine-tuning format: messages whose images are data URLs.
import { formatCount } from '../../../src/core/text/units.js';
import { BadImage, type OpenImage } from '../../../src/formats/image/read.js';
import type { SetSpec } from '../manifest.js';
import { OPENAI_ROWS } from '../rules.js';
import { type Content, imageFactsOf, type Sample } from '../sample.js';
import { IMAGE_TOKEN } from '../template.js';
import type { SetFormat } from './format.js';
import { Inline } from './inline-json.js';
import { jsonShards, type Parsed } from './json.js';

const MAX_IMAGE_BYTES = 10_000_000;

type Part =
  | { type: 'text'; text: string }
  | { type: 'image_url'; image_url: { url: Inline; detail?: string | undefined } };

interface Row {
  messages: [{ role: 'user'; content: Part[] }, { role: 'assistant'; content: string }];
}

function checkImage({ format, bytes, metadata }: OpenImage): void {
  const isRgb = ['srgb', 'rgb16'].includes(metadata.space) && !metadata.isPalette;
  const remedy = 'put an image_resize step with format: jpeg before the target';
  if (!['jpeg', 'png', 'webp'].includes(format)) {
    throw new BadImage(`it is ${format}, and openai takes jpeg, png and webp`, remedy);
  }
  if (!isRgb) {
    throw new BadImage('it is grey, CMYK or has a palette, and openai takes RGB and RGBA', remedy);
  }
  if (bytes.length > MAX_IMAGE_BYTES) {
    throw new BadImage(`it has ${formatCount(bytes.length)} bytes, and openai takes 10 MB`, remedy);
  }
}

/** Each image takes the place of a token, or else follows the text. */
function partsOf(sample: Sample, { detail }: SetSpec): Part[] {
  const texts = sample.prompt.split(IMAGE_TOKEN);
  const images = imageFactsOf(sample).map(({ format }, place): Part => {
    const url = new Inline(sample.pictures[place] as Buffer, 'base64', `data:image/${format};base64,`);
    return { type: 'image_url', image_url: { url, detail } };
  });
  const textAt = (place: number): Part[] => (texts[place] ? [{ type: 'text', text: texts[place] }] : []);
  const parts = [...textAt(0), ...images.flatMap((image, place) => [image, ...textAt(place + 1)])];
  return parts.length > 0 ? parts : [{ type: 'text', text: '' }];
}

function contentOf({ messages: [user, assistant] }: Parsed<Row>, spec: SetSpec): Content {
  const token = spec.adds_tokens ? '' : IMAGE_TOKEN;
  const urls = user.content.flatMap((part) => (part.type === 'text' ? [] : part.image_url.url));
  return {
    prompt: user.content.map((part) => (part.type === 'text' ? part.text : token)).join(''),
    response: assistant.content,
    pictures: urls.map((url) => Buffer.from(url.slice(url.indexOf(',') + 1), 'base64')),
  };
}

export function openai(spec: SetSpec): SetFormat {
  return {
    tokens: /<image>/g,
    hasImageFiles: false,
    mostShardRows: OPENAI_ROWS,
    fields: ['messages[0]', 'messages[1]', 'messages[0]'],
    checkImage,
    ...jsonShards<Row>({
      expansion: 4 / 3,
      toRow: (sample) => ({
        messages: [
          { role: 'user', content: partsOf(sample, spec) },
          { role: 'assistant', content: sample.response },
        ],
      }),
      fromRow: (row) => contentOf(row, spec),
    }),
    metadataFiles: () => ({}),
  };
}
