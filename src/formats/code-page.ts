// Tells Windows-1252 from GB18030 in bytes that are not UTF-8. Nearly any bytes are valid in both and in a dozen
// other code pages, so a guess needs text that looks like Western or Chinese writing, and not like the other.
import { isUtf8 } from 'node:buffer';
import { decodeWhole } from './encoding.js';

const HIGH_RUN = /[\x80-\xff]+/g;
/** Marks that may stand next to anything. */
const PUNCTUATION = '\u00a0‘’“”„«»–—…•·';
const WESTERN_RUN = new RegExp(`[^\\0-\\x7f${PUNCTUATION}]+`, 'g');
/** What the code pages of Central Europe, Turkey, DOS and the old Mac look like when read as Windows-1252. */
const OTHER_LATIN = [
  /[A-Za-z][£¥¹³¼¾¿¡‚„”†‡ˆ‰‹›˜ƒ¤§][a-z]|[a-z][ŠŽŸŒ]/,
  /^(?!.*[áíóú]).*[ýþðÝÞÐ]/s,
  /^(?!.*[åæ])(?=.*ø).*[ìýšž]/s,
];
const GB18030_CHARACTER = /[\x81-\xfe](?:\d[\x81-\xfe]\d|[^])/g;
/** Punctuation, the 3,755 everyday characters, and the four-byte forms that no other code page has. */
const EVERYDAY_CHINESE = /^(?:[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]|....)$/s;
const FREQUENT_HANGUL =
  '가간강개거게경계고공과관광구국그기김나남내는니다대더데도동드들라로를리마만명모무문미민바박보부비사산상서선' +
  '성세소수스시신아안어에여연영오요용우울원위유으은을음의이인일자장재전정제조주중지진최트하학한할해현호화회';

function share<Item>(items: readonly Item[], test: (item: Item) => boolean): number {
  return items.filter(test).length / Math.max(1, items.length);
}

/** Western text has its accented letters in ones and twos, inside words that are otherwise ASCII. */
function isWestern(bytes: Buffer): boolean {
  const text = decodeWhole(bytes, 'windows-1252');
  if (text === undefined || OTHER_LATIN.some((pattern) => pattern.test(text))) {
    return false;
  }
  const isOdd = ({ 0: run, index }: RegExpExecArray): boolean => {
    const isInWord = /[a-z]/i.test(text.charAt(index - 1) + text.charAt(index + run.length));
    return run.length > 1 && !(isInWord && /^\p{L}{2,3}[®™]?$|^\p{L}[®™]$|^µ.$/u.test(run));
  };
  return share([...text.matchAll(WESTERN_RUN)], isOdd) <= 0.05;
}

/** Korean's syllables have the same bytes as the first half of the everyday Chinese characters. */
function mayBeKorean(bytes: Buffer, characters: readonly string[]): boolean {
  const text = characters.every((pair) => pair < '\xc9') ? decodeWhole(bytes, 'cp949') : undefined;
  const syllables = [...new Set(text?.match(/[가-힣]/g))];
  const frequent = share(syllables, (syllable) => FREQUENT_HANGUL.includes(syllable));
  return syllables.length > 12 || frequent >= 0.4 || /[가-힣] [가-힣]/.test(text ?? '');
}

function isChinese(bytes: Buffer): boolean {
  const characters = bytes.toString('latin1').match(GB18030_CHARACTER) ?? [];
  return (
    share(characters, (character) => EVERYDAY_CHINESE.test(character)) >= 0.7 &&
    decodeWhole(bytes, 'gb18030') !== undefined &&
    !mayBeKorean(bytes, characters)
  );
}

/** Whether bytes that are not all UTF-8 are so for the most part, as when two files were joined. */
export function isMostlyUtf8(bytes: Buffer): boolean {
  const runs = [...new Set(bytes.toString('latin1').match(HIGH_RUN))];
  return share(runs, (run) => isUtf8(Buffer.from(run, 'latin1'))) > 0.5;
}

/** `bytes` hold whole characters. Undefined when the evidence is not clear. */
export function guessCodePage(bytes: Buffer): string | undefined {
  if (isMostlyUtf8(bytes)) {
    return undefined;
  }
  const [western, chinese] = [isWestern(bytes), isChinese(bytes)];
  return western === chinese ? undefined : western ? 'windows-1252' : 'gb18030';
}
