// A file as a stream of text, in the encoding that its byte-order mark or the job names, and else in UTF-8.
import type { DataFile } from '../../core/contracts/data-file.js';
import type { Seal } from '../../core/contracts/source.js';
import { invalid } from '../../core/errors.js';
import { textBytes, withFirst } from './bytes.js';
import { createDecoder, findInvalidBytes, markedEncoding, UTF8 } from './encoding.js';

const ENCODING_HINT =
  'set source.encoding to the one it was saved in, such as windows-1252, windows-1250, gb18030, shift_jis or utf-16le, or save it as UTF-8';

/** Reports a message about a file. Each message is given only once, however many files it is true of. */
export interface Notes {
  info(file: DataFile, text: string): void;
  warn(file: DataFile, text: string): void;
}

export class TextInput {
  #endsWithLineEnd = false;

  /** A byte-order mark outranks `encoding`. */
  constructor(
    private readonly file: DataFile,
    private readonly encoding: string | undefined,
    private readonly notes: Notes,
  ) {}

  /** Known once the text has been read: the error for a file that has no line end after its last line. */
  get brokenSeal(): Seal['broken'] {
    const broken = {
      message: `${this.file.display} seems to be cut off: it had a final line end on the job's last run, and has none now`,
      hint: 'run again once the file is written whole; if it is whole, add a line end after its last line',
    };
    return this.#endsWithLineEnd ? undefined : broken;
  }

  /** The text in large pieces, without a byte-order mark. */
  texts(): AsyncGenerator<string> {
    return withFirst(textBytes(this.file), (first = Buffer.alloc(0), all) => {
      const named = markedEncoding(first) ?? this.encoding;
      // The ASCII characters of UTF-16 would pass for UTF-8, each with a NUL beside it.
      if (named === undefined && first.subarray(0, 2).includes(0)) {
        throw invalid(`${this.file.display}:1 is not UTF-8 text: it has a NUL byte`, ENCODING_HINT);
      }
      if (named !== undefined && named !== (this.encoding ?? UTF8)) {
        this.notes.info(this.file, `read as ${named}`);
      }
      return this.#noteEnding(withoutMark(this.#decode(all, named ?? UTF8)));
    });
  }

  async *#decode(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<string> {
    const decode = createDecoder(encoding);
    for await (const chunk of chunks) {
      yield decode(chunk) ?? (await this.#refuse(encoding));
    }
    yield decode() ?? (await this.#refuse(encoding));
  }

  async *#noteEnding(texts: AsyncIterable<string>): AsyncGenerator<string> {
    let last: string | undefined;
    let hasLineFeeds = false;
    for await (const text of texts) {
      last = text.at(-1) ?? last;
      hasLineFeeds ||= text.includes('\n');
      yield text;
    }
    // In a file with line feeds, a last CR is half of a CRLF.
    this.#endsWithLineEnd = last === (hasLineFeeds ? '\n' : '\r');
  }

  async #refuse(encoding: string): Promise<never> {
    const { display } = this.file;
    const { line, isCut } = await findInvalidBytes(textBytes(this.file), encoding);
    const name = encoding.toUpperCase();
    if (isCut) {
      throw invalid(
        `${display} is cut off, or is not ${name}: it ends inside a character, in line ${line}`,
        `copy the file again, or ${ENCODING_HINT}`,
      );
    }
    throw invalid(`${display}:${line} is not ${name}`, `mend that line, or ${ENCODING_HINT}`);
  }
}

async function* withoutMark(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let isFirst = true;
  for await (const text of texts) {
    yield isFirst && text.startsWith('\ufeff') ? text.slice(1) : text;
    isFirst &&= text === '';
  }
}
