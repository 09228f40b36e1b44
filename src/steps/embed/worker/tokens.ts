// Texts to token ids, by the Rust library that Python's models use. The tokenizer of transformers.js gives other ids for
// a final sigma, rarer Chinese characters and half-width kana, and drops the closing token of a text that it cuts.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Tokenizer as Vocabulary } from 'tokenizers';
import type { TextSettings } from '../model/spec.js';

/** A first try at how much of a long text is needed. */
const CHARACTERS_A_TOKEN = 8;
/** A cut through a word changes its tokens, and so must lie this far beyond those that are kept. */
const SPARE_TOKENS = 32;

export interface Tokens {
  readonly ids: readonly number[];
  readonly isCut: boolean;
}

export interface Tokenizer {
  readonly padId: number;
  /** How many of a text's first tokens are not its own: the opening ones, and the prefix's. */
  readonly prefixLength: number;
  encode(text: string): Promise<Tokens>;
}

async function padTokenIn(folder: string): Promise<string> {
  const text = await readFile(join(folder, 'tokenizer_config.json'), 'utf8');
  return /"pad_token":\s*(?:\{[^}]*"content":\s*)?"([^"]*)"/.exec(text)?.[1] ?? '';
}

export async function openTokenizer(
  folder: string,
  { prefix, lowerCase, maxTokens }: TextSettings,
): Promise<Tokenizer> {
  const vocabulary = Vocabulary.fromFile(join(folder, 'tokenizer.json'));
  vocabulary.disablePadding();
  vocabulary.disableTruncation();
  const bare = async (text: string): Promise<number[]> =>
    (
      await vocabulary.encode(lowerCase ? text.toLowerCase() : text, null, { addSpecialTokens: false })
    ).getIds();
  const sample = await vocabulary.encode('a');
  const [framed, isSpecial] = [sample.getIds(), sample.getSpecialTokensMask()];
  const opening = framed.slice(0, isSpecial.indexOf(0));
  const closing = framed.slice(isSpecial.lastIndexOf(0) + 1);
  const textTokens = maxTokens - opening.length - closing.length;
  return {
    padId: vocabulary.tokenToId(await padTokenIn(folder)) ?? 0,
    prefixLength: prefix === '' ? 0 : opening.length + (await bare(prefix)).length,
    async encode(own): Promise<Tokens> {
      const text = prefix + own;
      for (let length = (textTokens + SPARE_TOKENS) * CHARACTERS_A_TOKEN; ; length *= 2) {
        const ids = await bare(text.slice(0, length));
        if (length >= text.length || ids.length > textTokens + SPARE_TOKENS) {
          return {
            ids: [...opening, ...ids.slice(0, textTokens), ...closing],
            isCut: ids.length > textTokens,
          };
        }
      }
    },
  };
}
