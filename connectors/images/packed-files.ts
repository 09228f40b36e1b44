import type { FoundFile } from '../../src/files/find.js';

const FILES_A_PAGE = 4096;

type Packed = [path: string, relativeLength: number, size: number, version: string, stamp: string | null];

interface Page {
  readonly bytes: Buffer;
  readonly ends: Uint32Array;
}

function pageOf(files: readonly FoundFile[]): Page {
  const texts = files.map(({ path, relative, size, version, stamp = null }) =>
    JSON.stringify([path, relative.length, size, version, stamp] satisfies Packed),
  );
  let end = 0;
  return {
    bytes: Buffer.from(texts.join('')),
    ends: Uint32Array.from(texts, (text) => (end += Buffer.byteLength(text))),
  };
}

/** A list of files outside the JavaScript heap, in a quarter of the memory that their objects take. */
export class PackedFiles {
  readonly length: number;
  readonly #pages: Page[] = [];

  constructor(files: readonly FoundFile[]) {
    this.length = files.length;
    for (let start = 0; start < files.length; start += FILES_A_PAGE) {
      this.#pages.push(pageOf(files.slice(start, start + FILES_A_PAGE)));
    }
  }

  at(place: number): FoundFile {
    const { bytes, ends } = this.#pages[Math.floor(place / FILES_A_PAGE)];
    const index = place % FILES_A_PAGE;
    const text = bytes.toString('utf8', index === 0 ? 0 : ends[index - 1], ends[index]);
    const [path, relativeLength, size, version, stamp] = JSON.parse(text) as Packed;
    return { path, relative: path.slice(-relativeLength), size, version, stamp: stamp ?? undefined };
  }
}
