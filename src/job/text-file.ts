import { open } from 'node:fs/promises';
import { invalid, messageOf } from '../core/errors.js';
import { guessCodePage } from '../formats/code-page.js';
import { decodeWhole, markedEncoding, unmarkedUtf16, UTF8 } from '../formats/encoding.js';

const MAX_BYTES = 1024 * 1024;
const HINT = 'save the file as UTF-8';
/** A `#` that no quote comes before starts a comment, unless a block of text (`|` or `>`) is open. */
const COMMENT = /^([^'"#\r\n]*[ \t])?#.*/gm;
const TEXT_BLOCK = /[:-] +[|>][\d+-]*\s*(#.*)?$/m;

/** For a file with no mark that is not UTF-8. What its comments say does not matter. */
function decodeLegacy(bytes: Buffer, name: string): string {
  const codePage = guessCodePage(bytes);
  const raw = bytes.toString('latin1');
  const settings = TEXT_BLOCK.test(raw) ? raw : raw.replace(COMMENT, '$1');
  const text = codePage ? decodeWhole(bytes, codePage) : decodeWhole(Buffer.from(settings, 'latin1'), UTF8);
  if (text === undefined) {
    const lines = settings.split(/\r\n|\r|\n/).map((line) => Buffer.from(line, 'latin1'));
    const line = lines.findIndex((line) => decodeWhole(line, UTF8) === undefined) + 1;
    throw invalid(`${name}:${line} is not UTF-8, and its code page cannot be told from the file`, HINT);
  }
  return text;
}

function decode(bytes: Buffer, name: string): string {
  const encoding = markedEncoding(bytes) ?? unmarkedUtf16(bytes);
  const text = decodeWhole(bytes, encoding ?? UTF8) ?? (encoding ? undefined : decodeLegacy(bytes, name));
  if (text === undefined || text.includes('\0')) {
    throw invalid(`${name} is not text in ${encoding ?? 'UTF-8 or UTF-16'}`, HINT);
  }
  return text.replace(/^\ufeff/, '');
}

async function readStart(path: string, length: number): Promise<Buffer> {
  const file = await open(path);
  const chunks = (await file.createReadStream({ end: length - 1 }).toArray()) as Buffer[];
  return Buffer.concat(chunks);
}

/** Reads a file that a person saved, with `\n` line ends. Undefined when it does not exist. */
export async function readTextFile(path: string, name: string): Promise<string | undefined> {
  let bytes: Buffer;
  try {
    bytes = await readStart(path, MAX_BYTES + 1);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') {
      return undefined;
    }
    throw invalid(`cannot read ${name}: ${messageOf(error)}`);
  }
  if (bytes.length > MAX_BYTES) {
    throw invalid(
      `${name} is larger than 1 MiB, the limit for a job file`,
      'check that this is the file you meant',
    );
  }
  return decode(bytes, name).replace(/\r\n?/g, '\n');
}
