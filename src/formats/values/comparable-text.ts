import type { Data, Field } from '../../core/arrow.js';
import { isJson } from '../../core/columnar/field.js';
import { canonicalJson } from '../json/exact.js';
import { jsonTextReader, type TextReader } from '../json/write.js';

/** The same text for equal values, however a store has spaced and ordered their JSON. */
export function comparableTextReader(field: Field, data: Data): TextReader {
  const read = jsonTextReader(field, data);
  return isJson(field) ? (row) => canonicalJson(read(row)) : read;
}
