// A file as a stream of text. The first reading settles its encoding, and later ones use it.
import { isAscii, isUtf8 } from 'node:buffer';
import { invalid, type VecferryError } from '../core/errors.js';
import type { DataFile } from '../core/data-file.js';
import { guessCodePage, isMostlyUtf8 } from './code-page.js';
import { createDecoder, markedEncoding, unmarkedUtf16, UTF8, wholeUtf8Length } from './encoding.js';
import { textBytes, withFirst } from './text-bytes.js';

const EVIDENCE_BYTES = 64 * 1024;
/** Non-ASCII bytes with the words around them. No encoding here has a byte below `0` inside a character. */
const EVIDENCE = /[0-\x7f]{0,16}[\x80-\xff](?:[0-\xff]| (?=[\x80-\xff]))*/g;
const ENCODING_HINT =
  'set source.encoding to the one it was saved in, such as windows-1252, gb18030, windows-1251, shift_jis or cp949, or save it as UTF-8';

/** Says something about one file, once. */
export interface Notes {
  info(file: DataFile, text: string): void;
  warn(file: DataFile, text: string): void;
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

export class TextInput {
  readonly file: DataFile;
  readonly #notes: Notes;
  #encoding: string | undefined;

  /** A byte-order mark outranks `encoding`. */
  constructor(file: DataFile, encoding: string | undefined, notes: Notes) {
    this.file = file;
    this.#encoding = encoding;
    this.#notes = notes;
  }

  /** The text in large pieces, without a byte-order mark. */
  texts(): AsyncGenerator<string> {
    return withFirst(textBytes(this.file), (first = Buffer.alloc(0), all) => {
      const found = markedEncoding(first) ?? (this.#encoding ? undefined : unmarkedUtf16(first));
      if (found !== undefined && found !== (this.#encoding ?? UTF8)) {
        this.#notes.info(this.file, `read as ${found}`);
      }
      this.#encoding = found ?? this.#encoding;
      return withoutMark((this.#encoding ?? UTF8) === UTF8 ? this.#fromUtf8(all) : this.#fromOther(all));
    });
  }

  /** ASCII is the same in every code page, so until the first other byte it is not too late to change to one. */
  async *#fromUtf8(chunks: AsyncGenerator<Buffer>): AsyncGenerator<string> {
    let held: Buffer = Buffer.alloc(0);
    for await (const chunk of chunks) {
      const bytes = held.length === 0 ? chunk : Buffer.concat([held, chunk]);
      const whole = bytes.subarray(0, wholeUtf8Length(bytes));
      if (!isUtf8(whole)) {
        await this.#chooseCodePage();
        yield* this.#fromOther(chunks, bytes);
        return;
      }
      const isPlain = isAscii(whole);
      this.#encoding ??= isPlain ? undefined : UTF8;
      held = bytes.subarray(whole.length);
      yield whole.toString(isPlain ? 'latin1' : 'utf8');
    }
    if (held.length > 0) {
      await this.#chooseCodePage();
      yield* this.#fromOther([], held);
    }
  }

  async *#fromOther(chunks: AsyncIterable<Buffer> | Buffer[], first?: Buffer): AsyncGenerator<string> {
    const decoder = createDecoder(this.#encoding ?? UTF8);
    const decode = async (bytes?: Buffer): Promise<string> => {
      const text = decoder(bytes);
      if (text === undefined) {
        throw await this.#invalidBytes();
      }
      return text;
    };
    yield* first ? [await decode(first)] : [];
    for await (const chunk of chunks) {
      yield await decode(chunk);
    }
    yield await decode();
  }

  async #chooseCodePage(): Promise<void> {
    const evidence = this.#encoding === undefined ? await this.#gatherEvidence() : undefined;
    if (evidence && isMostlyUtf8(evidence)) {
      this.#encoding = UTF8;
    }
    this.#encoding ??= evidence && guessCodePage(evidence);
    if (this.#encoding === undefined || this.#encoding === UTF8) {
      throw await this.#invalidBytes();
    }
    this.#notes.warn(
      this.file,
      `not UTF-8; read as ${this.#encoding}, which its text looks like. If that is wrong, set source.encoding`,
    );
  }

  async #gatherEvidence(): Promise<Buffer> {
    let [evidence, held] = ['', ''];
    const gather = (text: string): string => (text.match(EVIDENCE) ?? []).join('\n') + '\n';
    for await (const chunk of textBytes(this.file)) {
      const text = held + chunk.toString('latin1');
      let end = text.length;
      while (end > 0 && text.charCodeAt(end - 1) >= 0x30) {
        end--;
      }
      evidence += held === '' && isAscii(chunk) ? '' : gather(text.slice(0, end || undefined));
      held = end === 0 || isAscii(chunk) ? '' : text.slice(end);
      if (evidence.length >= EVIDENCE_BYTES) {
        return Buffer.from(evidence, 'latin1');
      }
    }
    return Buffer.from(evidence + gather(held), 'latin1');
  }

  /** Reads the file again, in small steps, to name the line. */
  async #invalidBytes(): Promise<VecferryError> {
    const { display } = this.file;
    const name = this.#encoding ?? UTF8;
    const decode = createDecoder(name);
    let [line, last] = [1, ''];
    for await (const chunk of textBytes(this.file)) {
      const lineEnd = chunk.includes(0x0a) ? 0x0a : 0x0d;
      for (let start = 0, end; start < chunk.length; start = end) {
        end = chunk.indexOf(lineEnd, start) + 1 || chunk.length;
        const text = decode(chunk.subarray(start, end));
        if (text === undefined) {
          return this.#encoding === undefined
            ? invalid(`${display}:${line} is not UTF-8, and its encoding cannot be told`, ENCODING_HINT)
            : invalid(
                `${display}:${line} has bytes that are not ${name}`,
                `mend that line, or ${ENCODING_HINT}`,
              );
        }
        line += countLineEnds(text) - Number(last === '\r' && text.startsWith('\n'));
        last = text.at(-1) ?? last;
      }
    }
    return invalid(
      `${display} is cut off, or is not ${name}: it ends inside a character, in line ${line}`,
      `copy the file again, or ${ENCODING_HINT}`,
    );
  }
}

async function* withoutMark(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let isFirst = true;
  for await (const text of texts) {
    yield isFirst && text.startsWith('\ufeff') ? text.slice(1) : text;
    isFirst &&= text === '';
  }
}
