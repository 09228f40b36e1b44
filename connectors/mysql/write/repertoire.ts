// The characters that a character set holds. The server is asked, since no other table is sure to match its own.
import type { Connection } from '../connection.js';

const ASTRAL_SAMPLE = '\u{1f600}';

export interface Repertoire {
  /** The first character that the set lacks. */
  firstForeign(text: string): string | undefined;
  /** The bytes that text takes in the set. */
  byteLength(text: string): number;
}

export async function readRepertoire(connection: Connection, charset: string): Promise<Repertoire> {
  // A comma parts the characters, and tells where each one's bytes end.
  const codes = Array.from({ length: 0x10000 }, (_, code) => code).filter(
    (code) => code >> 11 !== 0x1b && code !== 0x2c,
  );
  const characters = [...codes.map((code) => String.fromCharCode(code)), ASTRAL_SAMPLE];
  const stored = `CONVERT(_utf8mb4 X'${Buffer.from(characters.join()).toString('hex')}' USING ${charset})`;
  const [[back, hex, comma]] = (await connection.rows(
    `SELECT HEX(CONVERT(s USING utf8mb4)), HEX(s), HEX(CONVERT(',' USING ${charset})) FROM (SELECT ${stored} AS s) AS t`,
  )) as string[][];
  const returned = Buffer.from(back, 'hex').toString().split(',');
  const bytes = Buffer.from(hex, 'hex');
  const separator = Buffer.from(comma, 'hex');
  /** By character code, with one last entry for all beyond 0xffff. 0: not in the set. */
  const widths = new Uint8Array(0x10001);
  widths[0x2c] = separator.length;
  let start = 0;
  characters.forEach((character, index) => {
    let end = start + separator.length;
    while (
      end < bytes.length &&
      bytes.compare(separator, 0, separator.length, end, end + separator.length) !== 0
    ) {
      end += separator.length;
    }
    widths[codes[index] ?? 0x10000] = returned[index] === character ? end - start : 0;
    start = end + separator.length;
  });
  const widthOf = (character: string): number =>
    widths[character.length > 1 ? 0x10000 : character.charCodeAt(0)];
  return {
    firstForeign(text: string): string | undefined {
      for (const character of text) {
        if (widthOf(character) === 0) {
          return character;
        }
      }
      return undefined;
    },
    byteLength: (text) => [...text].reduce((sum, character) => sum + widthOf(character), 0),
  };
}
