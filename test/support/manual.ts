// The README and the docs, taken apart into their blocks, inline code, links and headings.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './command.js';

/** A piece of a page. `place` is `page:line`, and `section` the anchor of the heading above it. */
export interface Piece {
  readonly place: string;
  readonly section: string;
  readonly text: string;
}

/** `language` is what follows a fence, or `indented`. */
export type Block = Piece & { readonly language: string };

function anchorOf(heading: string, earlier: readonly string[]) {
  const words = heading.replace(/\[(.*?)\]\(.*?\)/g, '$1').toLowerCase();
  const base = words.replace(/[^\p{L}\p{N} _-]/gu, '').replaceAll(' ', '-');
  let anchor = base;
  for (let count = 1; earlier.includes(anchor); count++) {
    anchor = `${base}-${count}`;
  }
  return anchor;
}

export function parsePage(name: string, text = readFileSync(join(ROOT, name), 'utf8')) {
  const page = {
    name,
    anchors: [] as string[],
    blocks: [] as Block[],
    spans: [] as Piece[],
    links: [] as Piece[],
  };
  const lines = text.split('\n');
  for (let at = 0; at < lines.length; at++) {
    const origin = { place: `${name}:${at + 1}`, section: page.anchors.at(-1) ?? '' };
    const takeUntil = (first: number, isEnd: (line: string) => boolean) => {
      const length = lines.slice(first).findIndex(isEnd);
      return lines.slice(first, length < 0 ? undefined : first + length);
    };
    const [, indent, fence, language] = /^( *)(```+|~~~+)(.*)$/.exec(lines[at]) ?? [];
    const heading = /^#+ (.*)$/.exec(lines[at])?.[1];
    if (fence) {
      const body = takeUntil(at + 1, (line) => line.trim() === fence);
      page.blocks.push({
        ...origin,
        language,
        text: body.map((line) => `${line.slice(indent.length)}\n`).join(''),
      });
      at += body.length + 1;
    } else if (lines[at].startsWith('    ')) {
      const body = takeUntil(at, (line) => line !== '' && !line.startsWith('    '));
      page.blocks.push({
        ...origin,
        language: 'indented',
        text: body.map((line) => `${line.slice(4)}\n`).join(''),
      });
      at += body.length - 1;
    } else if (heading) {
      page.anchors.push(anchorOf(heading, page.anchors));
    } else if (lines[at] !== '') {
      // Inline code and links may run over the end of a line, but not out of a table's row.
      const more = lines[at].startsWith('|')
        ? []
        : takeUntil(at + 1, (line) => /^$|^#+ |^ *(```|~~~)/.test(line));
      const prose = [lines[at], ...more].join(' ').replace(/(`+)(.+?)\1/g, (_, _marks, code) => {
        page.spans.push({ ...origin, text: code.trim() });
        return 'code';
      });
      for (const [, link, source] of prose.matchAll(/\]\(([^)]*)\)|\b(?:src|href)="([^"]*)"/g)) {
        page.links.push({ ...origin, text: link ?? source });
      }
      at += more.length;
    }
  }
  return page;
}

export type Page = ReturnType<typeof parsePage>;

export const PAGES = [
  'README.md',
  'examples/README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
].map((name) => parsePage(name));

/** Writes the blocks whose first line is a comment with a file's name, such as `# shrink.yaml`. */
export function writeNamedBlocks(blocks: readonly Block[], home: string) {
  for (const { text } of blocks) {
    const name = /^(?:#|\/\/) ([\w/-]+\.\w+)\n/.exec(text)?.[1];
    if (name) {
      mkdirSync(dirname(join(home, name)), { recursive: true });
      writeFileSync(join(home, name), text);
    }
  }
}
