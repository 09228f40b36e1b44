// The conformance kit on Lance tables and files on disk.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh } from '../../support/command.js';
import {
  FILE_LACKS,
  FOLDER_LACKS,
  kitOptionsFor,
  LANCE_LACKS,
  PARQUET_FILE_LACKS,
  PARQUET_FOLDER_LACKS,
  unchecked,
} from '../../support/conformance.js';
import { repeats } from '../../support/repeats.js';

test.each([
  ['NAME.lance', LANCE_LACKS],
  ['NAME.parquet', PARQUET_FILE_LACKS],
  ['parquet:NAME/', PARQUET_FOLDER_LACKS],
  ...repeats(['NAME.csv', FILE_LACKS]),
  ['csv:NAME/', FOLDER_LACKS],
  ['NAME.json', FILE_LACKS],
  ['jsonl:NAME/', FOLDER_LACKS],
  ['mjson:NAME/', FOLDER_LACKS],
])('%s', async (form, lacks) => {
  const location = () => form.replace('NAME', join(folder, fresh().name));
  expect(await unchecked({ location, targetOptions: kitOptionsFor(form) })).toBe(lacks);
});
