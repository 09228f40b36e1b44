/** Words of Milvus's filter language, which newer servers refuse as field names. */
const RESERVED =
  /^(like|and|or|not|in|null|exists|true|false|(json|array)_contains(_all|_any)?|array_length|text_match|phrase_match|random_sample)$/i;

/** Milvus's own hidden fields. */
const SYSTEM = ['RowID', 'Timestamp'];

/** A column's name as Milvus allows it: `a b` gives `a_b`, `猫` gives `_u732b`, `2d` gives `_2d`, `in` gives `in_`. */
export function fieldNameFor(column: string): string {
  const name = column.replace(/\W/gu, (character) => {
    const code = character.codePointAt(0) ?? 0;
    return code < 0x80 ? '_' : `_u${code.toString(16)}`;
  });
  const isTaken = RESERVED.test(name) || SYSTEM.includes(name);
  return (isTaken ? `${name}_` : name.replace(/^(?=\d|$)/, '_')).slice(0, 255);
}
