// The dataset card, by which `datasets.load_dataset(folder)` finds the splits and knows the columns.
import { stringify } from 'yaml';
import type { Shard } from '../manifest.js';
import { SPLITS } from '../options.js';

/** `patternOf` gives the glob of a split's files. */
export function datasetCard(
  shards: readonly Shard[],
  name: string,
  patternOf: (split: string) => string,
  features?: readonly object[],
): Record<string, string> {
  const splits = SPLITS.filter((split) => shards.some((shard) => shard.split === split));
  const head = {
    configs: [
      { config_name: 'default', data_files: splits.map((split) => ({ split, path: patternOf(split) })) },
    ],
    ...(features && { dataset_info: { features } }),
  };
  const text = `# ${name}\n\nWritten by vecferry, which replaces this file. \`preview.html\` shows the set.\n`;
  return { 'README.md': `---\n${stringify(head, { version: '1.1' })}---\n\n${text}` };
}
