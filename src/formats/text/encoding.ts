// Text encodings: what a file's first bytes say, and decoders that refuse bytes rather than replace them.
import { isAscii, isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';

export const UTF8 = 'utf-8';

/** UTF-32's little-endian mark starts as UTF-16's does, so it comes first. */
const MARKS: Readonly<Record<string, string>> = {
  efbbbf: UTF8,
  fffe0000: 'utf-32le',
  '0000feff': 'utf-32be',
  fffe: 'utf-16le',
  feff: 'utf-16be',
  '84319533': 'gb18030',
};
const ALIASES: Readonly<Record<string, string>> = {
  utf8: UTF8,
  utf8sig: UTF8,
  utf8mb4: UTF8,
  utf16: 'utf-16le',
  utf16le: 'utf-16le',
  utf16be: 'utf-16be',
  gb18030: 'gb18030',
};

/** Its tables take a while to load, and few files need them. */
function iconv(): typeof Iconv {
  return createRequire(import.meta.url)('iconv-lite') as typeof Iconv;
}

/** The name that the functions here take, or undefined when there is no such encoding. */
export function encodingNamed(name: string): string | undefined {
  const letters = name.toLowerCase().replace(/[^a-z\d]/g, '');
  if (Object.hasOwn(ALIASES, letters)) {
    return ALIASES[letters];
  }
  const isText = !['', 'hex', 'base64', 'binary'].includes(letters);
  return isText && iconv().encodingExists(letters) ? name.toLowerCase() : undefined;
}

export function markedEncoding(start: Buffer): string | undefined {
  const hex = start.toString('hex', 0, 4);
  return Object.entries(MARKS).find(([mark]) => hex.startsWith(mark))?.[1];
}

/** The length of the bytes without a last UTF-8 character that is not all there. */
function wholeUtf8Length(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back];
    if (byte >> 6 !== 0b10) {
      return Math.clz32(~byte << 24) > back ? bytes.length - back : bytes.length;
    }
  }
  return bytes.length;
}

/** Decodes a file piece by piece, and is called with nothing at its end. Undefined: the bytes are not valid. */
export type Decoder = (bytes?: Buffer) => string | undefined;

/** Several times as fast as a TextDecoder that is given pieces. */
function createUtf8Decoder(): Decoder {
  let held: Buffer = Buffer.alloc(0);
  return (piece) => {
    const bytes = piece && held.length > 0 ? Buffer.concat([held, piece]) : (piece ?? held);
    const whole = piece ? bytes.subarray(0, wholeUtf8Length(bytes)) : bytes;
    held = bytes.subarray(whole.length);
    return isUtf8(whole) ? whole.toString(isAscii(whole) ? 'latin1' : 'utf8') : undefined;
  };
}

export function createDecoder(encoding: string): Decoder {
  if (encoding === UTF8) {
    return createUtf8Decoder();
  }
  // Node 20's TextDecoder reads Windows-1252 as Latin-1, so it gets only the encodings that can hold U+FFFD.
  if (Object.values(ALIASES).includes(encoding)) {
    const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
    return (bytes) => {
      try {
        return decoder.decode(bytes, { stream: bytes !== undefined });
      } catch {
        return undefined;
      }
    };
  }
  const decoder = iconv().getDecoder(encoding, { stripBOM: false });
  return (bytes) => {
    const text = (bytes ? decoder.write(bytes) : decoder.end()) ?? '';
    return text.includes('\ufffd') ? undefined : text;
  };
}

/** Counts LF, CRLF and CR. */
export function countLineEnds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) {
    count++;
  }
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) {
    count += Number(text.charCodeAt(at + 1) !== 0x0a);
  }
  return count;
}

interface InvalidBytes {
  readonly line: number;
  /** All is valid but the last character, which is not all there. */
  readonly isCut: boolean;
}

/** Finds the line with the bytes that a decoder has refused, by decoding the file again, a line at a time. */
export async function findInvalidBytes(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  encoding: string,
): Promise<InvalidBytes> {
  const decode = createDecoder(encoding);
  let line = 1;
  let last = '';
  for await (const chunk of chunks) {
    const lineEnd = chunk.includes(0x0a) ? 0x0a : 0x0d;
    for (let start = 0, end; start < chunk.length; start = end) {
      end = chunk.indexOf(lineEnd, start) + 1 || chunk.length;
      const text = decode(chunk.subarray(start, end));
      if (text === undefined) {
        return { line, isCut: false };
      }
      line += countLineEnds(text) - Number(last === '\r' && text.startsWith('\n'));
      last = text.at(-1) ?? last;
    }
  }
  return { line, isCut: true };
}
