import { constants, type FileHandle, open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { invalid, messageOf } from '../core/errors.js';
import { guessCodePage } from '../formats/code-page.js';
import { decodeWhole, markedEncoding, unmarkedUtf16, UTF8 } from '../formats/encoding.js';
import { MAX_FILE_BYTES } from './limits.js';

/** How long a pipe may go without a writer, and how long that may take to finish. It may be asking for a password. */
const [WRITER_WAIT_MS, END_WAIT_MS, POLL_MS] = [1000, 60_000, 10];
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

/** How many bytes came. Undefined when a writer has none yet. */
async function readSome(file: FileHandle, into: Buffer): Promise<number | undefined> {
  try {
    return (await file.read(into)).bytesRead;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') {
      throw error;
    }
    return undefined;
  }
}

/** A pipe is polled, since a call that waited for it would hold up even the end of the process. */
async function readStart(path: string, length: number): Promise<Buffer> {
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const [bytes, isPipe] = [Buffer.allocUnsafe(length), (await file.stat()).isFIFO()];
    let [filled, waited] = [0, 0];
    while (filled < length) {
      const count = await readSome(file, bytes.subarray(filled));
      if (count === 0 && (filled > 0 || !isPipe)) {
        break;
      }
      if (count) {
        filled += count;
      } else if ((waited += POLL_MS) <= (count === 0 ? WRITER_WAIT_MS : END_WAIT_MS)) {
        await sleep(POLL_MS);
      } else {
        const cause = count === 0 ? 'nothing writes to' : 'has not ended within a minute';
        throw new Error(`it is a pipe that ${cause}; save the job in a file`);
      }
    }
    return bytes.subarray(0, filled);
  } finally {
    await file.close();
  }
}

/** Reads a file that a person saved, with `\n` line ends. Undefined when it does not exist. */
export async function readTextFile(path: string, name: string): Promise<string | undefined> {
  let bytes: Buffer;
  try {
    bytes = await readStart(path, MAX_FILE_BYTES + 1);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') {
      return undefined;
    }
    throw invalid(`cannot read ${name}: ${messageOf(error)}`);
  }
  if (bytes.length > MAX_FILE_BYTES) {
    throw invalid(
      `${name} is larger than 1 MiB, the limit for a job file`,
      'check that this is the file you meant',
    );
  }
  return decode(bytes, name).replace(/\r\n?/g, '\n');
}
