// Converts another tool's configuration file into a job, for `init --from`.
import { invalid } from '../../core/errors.js';
import { readTextFile } from '../text-file.js';
import { fromMilvusMigration } from './milvus-migration.js';
import type { ConvertedJob } from './settings.js';
import { fromSparkMilvus, hasSparkOptions } from './spark-milvus.js';

async function readJob(file: string, ends: readonly string[]): Promise<ConvertedJob> {
  const text = await readTextFile(file, file);
  if (text === undefined) {
    throw invalid('there is no file of that name to convert');
  }
  if (hasSparkOptions(text) || /\.properties$/i.test(file)) {
    return fromSparkMilvus(text, file, ends);
  }
  const job = fromMilvusMigration(text, file);
  if (ends.length > 0) {
    throw invalid(
      `${file} names both ends of the job`,
      'give no location, or change one with --set target.uri=…',
    );
  }
  return job;
}

/** `ends` are the locations that the user gave beside the file. */
export async function convertFile(file: string, ends: readonly string[]): Promise<ConvertedJob> {
  const job = await readJob(file, ends);
  const given = Object.entries(job.set).filter(([, value]) => value !== undefined);
  return { ...job, set: Object.fromEntries(given) };
}
