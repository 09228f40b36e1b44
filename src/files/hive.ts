// Hive partitions: folders named `column=value`.
import type { Data, Field } from '../core/arrow.js';
import { isNull } from '../core/columnar/column.js';
import type { Refuse } from '../core/contracts/bad-rows.js';
import { textReader } from '../formats/values/cast.js';
import { columnFromText } from '../formats/values/from-text.js';
import { parseTypeText } from '../formats/values/type-text.js';

const NULL_VALUE = '__HIVE_DEFAULT_PARTITION__';
const MAX_NAME_BYTES = 255;

/** Text beyond ASCII stays as it is, because Spark would read its escaped bytes one by one. */
function escape(text: string): string {
  const hex = (character: string): string =>
    character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0');
  return text.replace(/[^\w.\u0080-\uffff-]/g, (character) => `%${hex(character)}`);
}

function unescape(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escaped) => {
    try {
      return decodeURIComponent(escaped);
    } catch {
      return escaped;
    }
  });
}

/** The values that the folders of a relative path give. */
export function partitionValues(relative: string): Map<string, string | null> {
  const values = new Map<string, string | null>();
  for (const folder of relative.split('/').slice(0, -1)) {
    const match = /^([^=]+)=(.*)$/s.exec(folder);
    if (match) {
      values.set(unescape(match[1]), match[2] === NULL_VALUE ? null : unescape(match[2]));
    }
  }
  return values;
}

/** A folder's name has no type. A value counts as a number, a date or a bool only if it is spelled as one would be. */
export function inferPartitionField(name: string, values: readonly (string | null)[]): Field {
  const texts = [...new Set(values)].filter((value) => value !== null);
  const fits = (field: Field): boolean => {
    const data = columnFromText(field, texts, () => undefined);
    const read = textReader(field, data);
    return texts.length > 0 && texts.every((text, row) => !isNull(data, row) && read(row) === text);
  };
  const [text, ...others] = ['string', 'int64', 'date32', 'bool'].map(
    (type) => parseTypeText(name, type) as Field,
  );
  return others.find(fits) ?? text;
}

/** Reads each row's folder name for one column. */
export function folderNameReader(field: Field, data: Data): (row: number) => string {
  // A name that starts with a dot would be a hidden folder.
  const label = `${escape(field.name).replace(/^\./, '%2E')}=`;
  const read = textReader(field, data);
  return (row) => label + (isNull(data, row) ? NULL_VALUE : escape(read(row)));
}

/** The folder for these values, given as text. Undefined when one of them cannot name a folder. */
export function folderOf(fields: readonly Field[], texts: readonly (string | null)[]): string | undefined {
  let isRefused = false;
  const refuse = (): void => void (isRefused = true);
  const names = fields.map((field, place) => {
    const data = columnFromText(field, [texts[place]], refuse);
    checkFolderNames(field, data, refuse);
    return folderNameReader(field, data)(0);
  });
  return isRefused ? undefined : names.join('/');
}

export function checkFolderNames(field: Field, data: Data, refuse: Refuse): void {
  const read = folderNameReader(field, data);
  for (let row = 0; row < data.length; row++) {
    const name = read(row);
    if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
      refuse(row, `its folder's name would pass ${MAX_NAME_BYTES} bytes`, 'partition by another column');
    } else if (name.endsWith(`=${NULL_VALUE}`) && !isNull(data, row)) {
      refuse(row, "this text stands for a null in a folder's name", 'partition by another column');
    }
  }
}
