import { group } from '../../src/core/options.js';
import type * as z from '../../src/core/zod.js';
import { fileSourceOptions, fileTargetOptions } from '../../src/files/options.js';
import { textSourceShape } from '../../src/formats/text/options.js';
import { importFileShape } from '../milvus/files/options.js';

const { file_size, s3 } = fileTargetOptions.shape;

export const EXTENSIONS = ['.json', '.mjson', '.json.gz'];

export const sourceOptions = group({ ...fileSourceOptions.shape, ...textSourceShape });
export const targetOptions = group({ ...importFileShape, file_size, s3 });

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
