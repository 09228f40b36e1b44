// The code that a user's module runs: its own file, and those that it imports by relative paths.
import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { getOrMake } from '../core/collections/maps.js';
import { digestOf } from './digest.js';

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*["'](\.\.?\/[^"'\n]+)["']/g;

/** By path. Node loads a module once, so this is the code that runs, whatever its file holds by now. */
const loadedCode = new Map<string, string>();

export function codeOf(path: string): string {
  return getOrMake(loadedCode, realpathSync(path), () => readFileSync(path, 'utf8'));
}

/** Empty for a path that leads nowhere, since the match may have come from a comment. */
function resolveFrom(path: string, specifier: string): string[] {
  try {
    return [createRequire(path).resolve(specifier)];
  } catch {
    return [];
  }
}

/** A digest of the files that a module imports, at any depth. Undefined when there are none. */
export function importsOf(path: string): string | undefined {
  const files = new Set([realpathSync(path)]);
  for (const file of files) {
    for (const [, specifier] of codeOf(file).matchAll(RELATIVE_IMPORT)) {
      resolveFrom(file, specifier).forEach((found) => files.add(found));
    }
  }
  return files.size > 1 ? digestOf([...files].slice(1).map(codeOf)) : undefined;
}
