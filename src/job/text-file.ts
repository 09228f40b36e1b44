import { isUtf8 } from 'node:buffer';
import { open } from 'node:fs/promises';
import { invalid, messageOf } from '../core/errors.js';

const MAX_BYTES = 1024 * 1024;

/** A byte-order mark settles it; without one, UTF-16 shows in the zero bytes of its ASCII characters. */
function utf16Order(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) {
    return 'utf-16le';
  }
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? 'utf-16be' : undefined;
}

function decode(bytes: Buffer, name: string): string {
  const hint = 'save the file as UTF-8';
  const order = utf16Order(bytes);
  if (!order && !isUtf8(bytes)) {
    const lines = bytes.toString('latin1').split(/\r\n|\r|\n/);
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    throw invalid(`${name}:${line} is not UTF-8, and its code page cannot be told from the file`, hint);
  }
  const text = new TextDecoder(order ?? 'utf-8').decode(bytes);
  if (text.includes('\0')) {
    throw invalid(`${name} is not text in UTF-8 or UTF-16`, hint);
  }
  return text;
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
