import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { guessCodePage } from '../../src/formats/code-page.js';
import { readCsv } from '../support/text-files.js';

const table = (text: string) => `id,text\n1,${text}\n`;
const row = (text: string) => JSON.stringify({ id: 1, text });
/** More than one piece of a file, all of it ASCII. */
const FILLER = `id,text\n${`0,${'x'.repeat(997)}\n`.repeat(2200)}`;

test.for([
  [
    'windows-1252',
    [
      'café',
      'Größe, Müller',
      'São João; AÇÃO',
      '“5 €” – net™',
      '¿Qué? ¡Sí!',
      'Jyväskylä päätös',
      '25 °C, 3 m²',
      'Smørrebrød på',
      'l’été à Noël',
    ],
  ],
  [
    'gb18030',
    [
      '中文',
      '北京',
      '上海',
      '咖啡',
      '张三',
      '男\n女',
      '你好，世界。',
      'iPhone手机壳',
      '表情😀',
      '深圳市南山区',
    ],
  ],
] as const)('%s is told from short texts', ([encoding, texts]) => {
  expect(texts.filter((text) => guessCodePage(iconv.encode(table(text), encoding)) !== encoding)).toEqual([]);
});

test.for([
  ['windows-1251', 'Москва и область'],
  ['windows-1250', 'Błażej z Łodzi'],
  ['windows-1250', 'Jiří Dvořák, Děčín'],
  ['windows-1253', 'Καλημέρα κόσμε'],
  ['windows-1254', 'Işık Yılmaz'],
  ['windows-1255', 'שלום עולם'],
  ['windows-1256', 'مرحبا بالعالم'],
  ['shift_jis', '東京都の表'],
  ['euc-jp', 'こんにちは世界'],
  ['cp949', '김철수'],
  ['cp949', '서울 특별시'],
  ['big5', '台北市政府'],
  ['macintosh', 'Müller café'],
  ['cp850', 'Köln Männer'],
])('%s (%s) is not guessed, and the option settles it', async ([encoding, text]) => {
  const bytes = iconv.encode(table(`"${text}"`), encoding);
  await expect(readCsv(bytes)).rejects.toThrow(/^invalid: a.csv:2 is not UTF-8.*source.encoding/);
  expect((await readCsv(bytes, { encoding })).rows).toEqual([row(text)]);
});

test.for([
  ['utf-16le', true],
  ['utf-16be', true],
  ['utf-16le', false],
  ['utf-16be', false],
  ['utf-32le', true],
  ['utf-8', true],
  ['gb18030', true],
] as const)('%s, with a mark: %s', async ([encoding, isMarked]) => {
  for (const text of ['plain', '一个很长的句子里几乎没有别的文字'.repeat(9)]) {
    const bytes = iconv.encode((isMarked ? '\ufeff' : '') + table(text), encoding);
    expect((await readCsv(bytes)).rows).toEqual([row(text)]);
  }
});

test.for([
  ['windows-1252', '€5 café'],
  ['gb18030', '中文数据'],
  ['utf-8', 'é中😀'],
])('%s is told when its first sign is the last character of a long file', async ([encoding, text]) => {
  const { rows, said } = await readCsv(gzipSync(iconv.encode(`${FILLER}1,${text}`, encoding)));
  expect([rows.length, rows.at(-1)]).toEqual([2201, row(text)]);
  expect(said.includes(`read as ${encoding}`)).toBe(encoding !== 'utf-8');
});

test('a character may lie across two pieces of the file', async () => {
  await fc.assert(
    fc.asyncProperty(fc.constantFrom('utf-8', 'gb18030', 'utf-16le'), fc.nat(14), async (encoding, shift) => {
      const text = `${'x'.repeat((encoding === 'utf-16le' ? 2 ** 19 : 2 ** 20) - 10 - shift)} 中文😀数据`;
      expect((await readCsv(iconv.encode(table(text), encoding))).rows[0] === row(text)).toBe(true);
    }),
    { numRuns: 25 },
  );
});

test.for([
  [
    'a stray byte',
    Buffer.concat([Buffer.from(table('é ü ñ')), Buffer.from('2,Zo\xeb\n', 'latin1')]),
    'a.csv:3 has bytes that are not utf-8',
  ],
  [
    'a late stray byte',
    Buffer.concat([Buffer.from(`é${FILLER}`), Buffer.from('2,Zo\xeb\n', 'latin1')]),
    'a.csv:2202 has bytes',
  ],
  ['half a character', Buffer.from('id,text\n1,中文').subarray(0, -1), 'is cut off'],
  ['half a UTF-16 unit', Buffer.from(`\ufeff${table('a')}`, 'utf16le').subarray(0, -1), 'is cut off'],
  ['a cut gzip', gzipSync(FILLER).subarray(0, -5), 'is cut off: its gzip data'],
  ['a wrong checksum', gzipSync(FILLER).fill(7, gzipSync(FILLER).length - 8), 'is damaged'],
  ['a workbook', Buffer.from('PK\x03\x04\x14\0'), 'is an Excel workbook'],
  ['an error page', '<!DOCTYPE html>\n<html>', 'is an HTML or XML page'],
] as const)('%s is refused', async ([, content, message]) => {
  await expect(readCsv(content)).rejects.toThrow(new RegExp(`^invalid: .*${message}`));
});
