// Functions whose libraries take long to load, and that few jobs call.
import type * as Codecs from '../formats/parquet/codecs.js';
import type * as S3 from '../storage/s3-settings.js';

export const resolveS3: typeof S3.resolveS3 = async (...args) =>
  (await import('../storage/s3-settings.js')).resolveS3(...args);

export async function decompress(...args: Parameters<typeof Codecs.decompress>): Promise<Buffer> {
  return (await import('../formats/parquet/codecs.js')).decompress(...args);
}
