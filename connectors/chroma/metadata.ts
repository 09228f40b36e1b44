// JSON values as Chroma's metadata, which holds strings, numbers, bools, and lists of one of those. Beside a value that
// it would refuse or alter goes a note: the exact JSON, or `true` where the value is that JSON as a string.
import { canonicalJson, isJsonValue, splitItems, type StoredRecord, unquote } from 'vecferry/connector';

export const NOTE = 'vecferry:exact:';

/** Chroma cannot clear a document or a URI, so one that has become null is empty, and has this key and its slot beside it. */
export const NULL_NOTE = 'vecferry:null:';

/** Chroma refuses the first three. It keeps documents under `chroma:`, where a write can stop the whole server. */
export const RESERVED_KEY = /^($|#|\$|chroma:|vecferry:(exact|null):)/;

/** Chroma reads a float as its digits times a power of ten, and so rounds twice. One in seven comes out otherwise. */
function isAltered(text: string): boolean {
  if (!/^-0$|^-?\d+[.eE]/.test(text)) {
    return false;
  }
  const size = Math.abs(Number(text));
  const [mantissa, exponent] = size.toExponential().split('e');
  const digits = mantissa.replace('.', '');
  const places = digits.length - 1 - Number(exponent);
  const isRead = places <= 22 && size < 9e14 && (places <= 0 || +digits / +`1e${places}` === size);
  const isShortest = text.replace(/\.0$/, '') === String(Number(text));
  return !isRead || (!isShortest && (size === 0 || canonicalJson(text) !== canonicalJson(String(+text))));
}

function kindOf(text: string): string | undefined {
  if (text.startsWith('"')) {
    return /\p{Cs}/u.test(unquote(text)) ? undefined : 'string';
  }
  if (/^-?\d+$/.test(text)) {
    return BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? 'int' : undefined;
  }
  return /^[tf]/.test(text) ? 'bool' : Math.abs(Number(text)) < 1e308 ? 'float' : undefined;
}

/** What to store for a JSON value, and its note. `null` stands for none. */
function storedForm(key: string, text: string): readonly [value: string, note: string] {
  const items = text.startsWith('[') ? splitItems(text) : [text];
  if (RESERVED_KEY.test(key) || text === 'null' || items.length === 0) {
    return ['null', JSON.stringify(text)];
  }
  const kinds = [...new Set(items.map(kindOf))];
  const isMixed = kinds.length === 2 && kinds.includes('int') && kinds.includes('float');
  if (!isMixed && (kinds.length > 1 || !kinds[0])) {
    return [JSON.stringify(text), 'true'];
  }
  return [text, isMixed || items.some(isAltered) ? JSON.stringify(text) : 'null'];
}

/** `nulls` name the keys to remove unless the record has them. */
export function withStoredValues(
  record: StoredRecord,
  nulls: readonly (readonly [string, string])[],
): StoredRecord {
  const pairs = [...record.metadata].flatMap(([key, text]) =>
    storedForm(key, text).map((part, at) => [at === 0 ? key : NOTE + key, part] as const),
  );
  return { ...record, metadata: new Map([...nulls, ...pairs.filter(([, part]) => part !== 'null')]) };
}

function isNear(stored: string, written: string): boolean {
  const [ones, others] = [stored, written].map((text) => [JSON.parse(text) as number].flat());
  const isClose = (one: number, at: number): boolean =>
    one === others[at] || (one !== null && Math.abs(one - others[at]) <= 2e-15 * Math.abs(one) + 1e-320);
  return ones.length === others.length && ones.every(isClose);
}

/** The values as they were written. A note does not count once someone has changed its value. */
export function withExactValues({ metadata: stored, ...record }: StoredRecord): StoredRecord {
  const values = new Map(
    [...stored].filter(([name]) => !name.startsWith(NOTE) && !name.startsWith(NULL_NOTE)),
  );
  const texts = Object.entries(record.texts).map(
    ([slot, text]) => [slot, text === '' && stored.has(NULL_NOTE + slot) ? null : text] as const,
  );
  for (const [name, note] of [...stored].filter(([one]) => one.startsWith(NOTE))) {
    const key = name.slice(NOTE.length);
    const value = values.get(key) ?? 'null';
    const quoted = note === 'true' ? value : note;
    const exact = quoted.startsWith('"') ? unquote(quoted) : '';
    if (isJsonValue(exact) && (note === 'true' || isNear(value, storedForm(key, exact)[0]))) {
      values.set(key, exact);
    }
  }
  return { ...record, texts: Object.fromEntries(texts), metadata: values };
}
