import { expect, test } from 'vitest';
import { plainField } from '../../src/core/columnar/plain.js';
import { jsonTextReader } from '../../src/formats/json/write.js';
import { castBetween } from '../../src/formats/values/cast.js';
import { columnFromJson } from '../../src/formats/values/from-text.js';
import { parseTypeText, typeText } from '../../src/formats/values/type-text.js';
import { uniteFields } from '../../src/formats/values/unite.js';

const field = (type: string) => parseTypeText('column', type)!;

/** The value as JSON after the cast, `refused` for a bad row, or `no cast`. */
function cast(from: string, json: string, to: string) {
  const [source, target] = [plainField(field(from)), plainField(field(to))];
  const data = columnFromJson(source, ['null', json], (_row, reason) => expect.unreachable(reason));
  const refused = [];
  const result = castBetween(source, target)?.apply(data.slice(1, 1), (row) => refused.push(row));
  return !result ? 'no cast' : refused.length > 0 ? 'refused' : jsonTextReader(target, result)(0);
}

test.each([
  ['int64', '9007199254740993', 'float64', 'refused'],
  ['int64', '9007199254740992', 'float64', '9007199254740992.0'],
  ['int64', '128', 'int8', 'refused'],
  ['int8', '-1', 'uint64', 'refused'],
  ['uint64', '18446744073709551615', 'decimal(20, 0)', '"18446744073709551615"'],
  ['float64', '1.5', 'int32', 'refused'],
  ['float64', '1152921504606846976', 'int64', '1152921504606846976'],
  ['float64', '1e39', 'float32', 'refused'],
  ['decimal(5, 2)', '"1.25"', 'decimal(5, 1)', 'refused'],
  ['bool', 'true', 'int8', '1'],
  ['int8', '2', 'bool', 'refused'],
  ['timestamp[ns]', '"1970-01-01T00:00:00.000000001"', 'timestamp[us]', 'refused'],
  ['timestamp[s]', '"9999-01-01T00:00:00"', 'timestamp[ns]', 'refused'],
  ['timestamp[s, UTC]', '"2024-01-01T00:00:00Z"', 'timestamp[s]', 'no cast'],
  ['date32', '"2024-02-29"', 'timestamp[s]', '"2024-02-29T00:00:00"'],
  ['timestamp[s]', '"2024-02-29T00:00:00"', 'date32', '"2024-02-29"'],
  ['timestamp[s]', '"2024-02-29T00:00:01"', 'date32', 'refused'],
  ['duration[s]', '1', 'duration[ms]', 'no cast'],
  ['list<float32>', '[1, 2]', 'float64[2]', '[1.0,2.0]'],
  ['list<float32>', '[1]', 'float32[2]', 'refused'],
  ['struct<b: int8>', '{"b": 1}', 'struct<a: string, b: int64>', '{"a":null,"b":1}'],
  ['struct<a: int8, b: int8>', '{"b": 1}', 'struct<b: int8>', 'no cast'],
  ['map<string, int64>', '{"a": 9007199254740993}', 'map<string, float64>', 'refused'],
  ['string', '"[1, 2]"', 'int8[2]', '[1,2]'],
  ['string', '"{"', 'json', 'refused'],
  ['binary', '"AAA="', 'fixed_size_binary[3]', 'refused'],
])('%s %s as %s gives %s', (from, json, to, expected) => {
  expect(cast(from, json, to)).toBe(expected);
});

test.each([
  ['int16 not null', 'uint16 not null', 'int32 not null'],
  ['int8', 'uint64', 'decimal(20, 0)'],
  ['float16', 'bfloat16', 'float32'],
  ['int32', 'float32', 'float64'],
  ['decimal(5, 4)', 'decimal(5, 0)', 'decimal(9, 4)'],
  ['null', 'large_string not null', 'large_string'],
  ['json', 'string', 'string'],
  ['timestamp[ms, UTC]', 'timestamp[us, Asia/Tokyo]', 'timestamp[us, UTC]'],
  ['float32[2]', 'float32[3]', 'list<float32>'],
  ['list<null>', 'large_list<int8>', 'list<int8>'],
  ['map<string, int8>', 'map<string, int64>', 'map<string, int64>'],
  ['timestamp[ms, UTC]', 'timestamp[ms]', undefined],
  ['int64', 'string', undefined],
])('%s and %s unite as %s, which both reach without rounding', (one, other, expected) => {
  for (const [a, b] of [
    [one, other],
    [other, one],
  ]) {
    const united = uniteFields(field(a), field(b));
    expect(united && typeText(united)).toBe(expected);
    expect(united && Boolean(castBetween(plainField(field(a)), plainField(united))!.lossy)).toBe(
      united && false,
    );
  }
});
