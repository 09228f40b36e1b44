// Texts to token ids, cut as Python's tokenizers cut them: transformers.js would drop the closing token too.
import { AutoTokenizer } from '@huggingface/transformers';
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
  encode(text: string): Tokens;
}

export async function openTokenizer(
  folder: string,
  { prefix, lowerCase, maxTokens }: TextSettings,
): Promise<Tokenizer> {
  const tokenizer = await AutoTokenizer.from_pretrained(folder);
  const bare = (text: string): number[] =>
    tokenizer.encode(lowerCase ? text.toLowerCase() : text, { add_special_tokens: false });
  const [word, framed] = [bare('a'), tokenizer.encode('a')];
  const start = framed.findIndex((_, at) => word.every((id, next) => framed[at + next] === id));
  const [opening, closing] = [framed.slice(0, start), framed.slice(start + word.length)];
  const room = maxTokens - opening.length - closing.length;
  return {
    padId: (tokenizer.pad_token_id as number | undefined) ?? 0,
    prefixLength: prefix === '' ? 0 : opening.length + bare(prefix).length,
    encode(own): Tokens {
      const text = prefix + own;
      for (let length = (room + SPARE_TOKENS) * CHARACTERS_A_TOKEN; ; length *= 2) {
        const ids = bare(text.slice(0, length));
        if (length >= text.length || ids.length > room + SPARE_TOKENS) {
          return { ids: [...opening, ...ids.slice(0, room), ...closing], isCut: ids.length > room };
        }
      }
    },
  };
}
