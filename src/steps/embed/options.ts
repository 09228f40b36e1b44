import {
  choice,
  duration,
  flag,
  group,
  httpUrl,
  integer,
  scalar,
  secret,
  text,
  tuning,
} from '../../core/options.js';
import type * as z from '../../core/zod.js';
import { maxPixels } from '../../formats/image/options.js';
import { s3Options } from '../../storage/s3-options.js';
import { DEVICES, DTYPES, POOLINGS } from './model/spec.js';

const ofAnyModel = {
  output: text().prefault('vector').describe('The vector column. Default: `vector`.'),
  cache: tuning(flag().optional()).describe(
    'Keeps every vector in the state folder. Default: only where [the ledger is not enough](embedding.md#later-runs).',
  ),
};

const ofLocalModel = {
  revision: tuning(text().optional()).describe(
    'A branch, tag or commit of a model on the hub. Default: `main`.',
  ),
  dtype: choice(DTYPES).optional().describe("Which of the model's ONNX files to run. Default: `fp32`."),
  device: tuning(choice(DEVICES).optional()).describe('Where it runs. Default: `cpu`.'),
  threads: tuning(integer(1, 1024).optional()).describe('The cores that it may use. Default: all.'),
  normalize: flag().optional().describe("Scales each vector to length 1. Default: the model's own setting."),
};

const ofLocalText = {
  ...ofLocalModel,
  max_tokens: integer(4).optional().describe("Longer texts are cut. Default: the model's own limit."),
  pooling: choice(POOLINGS)
    .optional()
    .describe("How tokens become one vector. Default: the model's own setting."),
};

const ofEndpoint = {
  api_key: secret().optional().describe("The endpoint's key. Default: none is sent."),
  api_key_header: tuning(scalar("a header's name", (name) => /^[\w-]+$/.exec(name)?.[0]).optional()).describe(
    'Sends the key in this header, such as `api-key` for Azure. Default: `Authorization: Bearer`.',
  ),
  dims: integer(1, 65_536)
    .optional()
    .describe('Asks the endpoint for vectors of this length, as `dimensions`.'),
  batch_size: tuning(integer(1, 2048).optional()).describe('The most texts in one request. Default: 128.'),
  concurrency: tuning(integer(1, 64).optional()).describe('Requests in flight. Default: 4.'),
  timeout: tuning(duration().optional()).describe('How long a reply may take. Default: 2m.'),
};

export const textOptions = group({
  input: text().describe('The text column.'),
  model: tuning(text()).describe(
    "A name on the Hugging Face Hub, or a folder. With `endpoint`, the server's name for it.",
  ),
  ...ofAnyModel,
  prefix: scalar('text', (value) => value)
    .optional()
    .describe(
      'Put before each text, as `"passage: "` for E5. Default: the model\'s default prompt, if it has one.',
    ),
  ...ofLocalText,
  endpoint: tuning(httpUrl('https://api.openai.com/v1').optional()).describe(
    'An OpenAI-compatible server, which then does the embedding.',
  ),
  ...ofEndpoint,
})
  .superRefine((given, context) => {
    const isRemote = given.endpoint !== undefined;
    const message = isRemote ? 'is for a local model, and this step has an endpoint' : 'needs an endpoint';
    for (const name of Object.keys(isRemote ? ofLocalText : ofEndpoint).filter((option) => option in given)) {
      context.addIssue({ code: 'custom', path: [name], message });
    }
  })
  .describe('Adds a vector for each text.');

export const imageOptions = group({
  input: text().describe("A column of images' bytes, or of their paths, keys or `s3://` URLs."),
  model: tuning(text()).describe('A name on the Hugging Face Hub, or a folder.'),
  ...ofAnyModel,
  base: text()
    .optional()
    .describe(
      "The folder or `s3://` prefix that paths start at, and may not leave. Default: they start at the job's.",
    ),
  max_pixels: maxPixels,
  ...ofLocalModel,
  s3: tuning(s3Options).describe('For images on S3: the endpoint and credentials, as in `s3`.'),
}).describe('Adds a vector for each image.');

export type TextOptions = z.output<typeof textOptions>;
export type ImageOptions = z.output<typeof imageOptions>;
