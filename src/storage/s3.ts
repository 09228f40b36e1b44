import type { RunContext } from '../core/context.js';
import type { S3Options } from './s3-options.js';
import type { Store } from './store.js';

export declare function openBucket(bucket: string, options: S3Options, context: RunContext): Promise<Store>;
