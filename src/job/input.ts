// The ways of naming a job: a file, `SOURCE->TARGET`, or an object.
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { invalid } from '../core/errors.js';
import { isPath } from '../core/text/redact.js';
import { isMapping, type Layer, plainLayer } from './layer.js';
import { findConnector } from './registry.js';
import type { JobInput } from './spec.js';

function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** Splits `SOURCE->TARGET`. Undefined for a word with no arrow. */
export function splitArrow(word: string): { source: string; target: string } | undefined {
  const match = /^(.*?)(?:->|→)(.*)$/s.exec(word);
  return match ? { source: match[1].trim(), target: match[2].trim() } : undefined;
}

/** Throws when a word is what a shell leaves of an unquoted `SOURCE->TARGET`. */
export function refuseUnquotedArrow(word: string): void {
  if (word.endsWith('-')) {
    throw invalid(
      'the job ends in "-": the shell read the > of an unquoted arrow as a redirect',
      "quote it, as in 'SOURCE->TARGET', and see to the file in the target's name: the shell has made it empty, whatever it held",
    );
  }
}

export async function readJobInput(input: JobInput, cwd: string): Promise<Layer> {
  if (typeof input !== 'string') {
    if (!isMapping(input)) {
      throw invalid("a job is a file's path, 'SOURCE->TARGET', or an object with source and target");
    }
    return plainLayer(input, cwd);
  }
  const path = resolve(cwd, input);
  const pair = splitArrow(input);
  // JSON is YAML, and so may be a job.
  const isData = findConnector(input) !== undefined && !/\.json$/i.test(input);
  if (isFile(path) && !isData) {
    const { readYamlLayer } = await import('./yaml-layer.js');
    const layer = await readYamlLayer(path, input);
    if (layer) {
      return { ...layer, file: path };
    }
  }
  if (pair) {
    return plainLayer(pair, cwd);
  }
  refuseUnquotedArrow(input);
  if (findConnector(input)) {
    throw invalid('this is one location, and a job needs two', 'give SOURCE TARGET, or a job file');
  }
  if (existsSync(path)) {
    throw invalid(`"${input}" is a folder`, 'name one job file; vecferry serve runs a folder of them');
  }
  const shown = /\.ya?ml$/i.test(input) && isPath(input) ? `"${input}"` : 'of that name';
  throw invalid(`there is no job file ${shown}`, "give a job file, SOURCE TARGET, or 'SOURCE->TARGET'");
}
