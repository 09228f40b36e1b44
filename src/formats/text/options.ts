// The options that CSV and JSON share.
import type { Field } from '../../core/arrow.js';
import { choice, mapping, scalar } from '../../core/options.js';
import { formatCount } from '../../core/text/units.js';
import { MAX_JSON_ITEMS } from '../json/limits.js';
import { parseTypeText, reservedItems } from '../values/type-text.js';
import { encodingNamed } from './encoding.js';

const columnType = scalar<Field>(
  'a type such as string, int64, float64, bool, json, date, timestamp[ms, UTC], decimal(10, 2), list<string> or float32[768]',
  (text) => parseTypeText('', text),
).refine((field) => reservedItems(field) <= MAX_JSON_ITEMS, {
  error: `holds more than ${formatCount(MAX_JSON_ITEMS)} items, the limit; check its size`,
});

export const textSourceShape = {
  encoding: scalar('an encoding such as utf-8, utf-16, windows-1252 or gb18030', encodingNamed)
    .optional()
    .describe('For files with no byte-order mark. Default: `utf-8`.'),
  types: mapping('a mapping of columns to types', columnType)
    .optional()
    .describe('The types of columns, in place of the inferred ones.')
    .meta({ example: '{id: string, vector: "float32[768]"}' }),
};

export const textTargetShape = {
  compression: choice(['gzip', 'none'])
    .optional()
    .describe('Default: `gzip` for a name that ends in `.gz`, else `none`.'),
};
