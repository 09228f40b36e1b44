// The conformance kit on Lance tables and files on SeaweedFS.
import { describe, expect, test } from 'vitest';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { fresh } from '../../support/command.js';
import {
  FILE_LACKS,
  kitOptionsFor,
  LANCE_LACKS,
  PARQUET_FOLDER_LACKS,
  unchecked,
} from '../../support/conformance.js';
import { repeats } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';

describe('on S3', () => {
  const s3 = useServer(startS3);
  test.each([
    ...repeats(['s3://NAME.lance', LANCE_LACKS]),
    ['parquet:s3://NAME/', PARQUET_FOLDER_LACKS],
    ...repeats(['s3://NAME.csv.gz', FILE_LACKS]),
    ['s3://NAME.jsonl', FILE_LACKS],
  ])('%s', async (form, lacks) => {
    const location = () => ({ uri: form.replace('NAME', `${BUCKET}/${fresh().name}`), s3: s3.options });
    expect(await unchecked({ location, targetOptions: kitOptionsFor(form) })).toBe(lacks);
  });
});
