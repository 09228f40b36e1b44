// Reads a job file as text, whatever its byte-order mark and line ends, and also from a pipe.
import { constants, type FileHandle, open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { invalid, messageOf } from '../core/errors.js';
import {
  countLineEnds,
  createDecoder,
  findInvalidBytes,
  markedEncoding,
  UTF8,
} from '../formats/text/encoding.js';
import { MAX_FILE_BYTES } from './limits.js';

/** How long a pipe may go without a writer. */
const WRITER_WAIT_MS = 1000;
/** How long a pipe's writer may take to finish. It may be asking for a password. */
const END_WAIT_MS = 60_000;
const POLL_MS = 10;
const HINT = 'save the file as UTF-8';

async function decode(bytes: Buffer, name: string): Promise<string> {
  const encoding = markedEncoding(bytes) ?? UTF8;
  const decoder = createDecoder(encoding);
  const text = decoder(bytes);
  if (text === undefined || decoder() === undefined) {
    const { line } = await findInvalidBytes([bytes], encoding);
    throw invalid(`${name}:${line} is not ${encoding.toUpperCase()}`, HINT);
  }
  if (text.includes('\0')) {
    const line = 1 + countLineEnds(text.slice(0, text.indexOf('\0')));
    throw invalid(`${name}:${line} is not ${encoding.toUpperCase()} text: it has a NUL byte`, HINT);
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
  await using file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const bytes = Buffer.allocUnsafe(length);
  const isPipe = (await file.stat()).isFIFO();
  let filled = 0;
  let waited = 0;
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
  return (await decode(bytes, name)).replace(/\r\n?/g, '\n');
}
