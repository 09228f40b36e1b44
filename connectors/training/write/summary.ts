// What a run says of the set that it has published.
import type { RunContext } from '../../../src/core/contracts/context.js';
import { formatCount, formatRows } from '../../../src/core/text/units.js';
import { joinPath } from '../../../src/storage/store.js';
import { PREVIEW } from '../manifest.js';
import type { WrittenSet } from '../preview/page.js';
import { extensionOf } from '../sample.js';
import type { SetFolder } from './folder.js';

const OPENAI_LEAST_ROWS = 10;

function* warningsOf({ spec, options, badImages, stats }: WrittenSet): Generator<string> {
  const { missing, broken } = badImages;
  const { train, validation } = stats.rows;
  const odd = [...stats.formats].filter(([format]) => extensionOf(format) !== spec.extension);
  if (missing + broken > 0) {
    const fate = options.on_bad_image === 'drop' ? 'were left out of their rows' : 'had their rows put aside';
    yield `${formatCount(missing)} missing and ${formatCount(broken)} broken images ${fate}`;
  }
  if (options.validation > 0 && (train === 0) !== (validation === 0)) {
    yield `no key fell into the ${train === 0 ? 'train' : 'validation'} split, so it has no file`;
  }
  if (spec.format === 'openai' && train < OPENAI_LEAST_ROWS) {
    yield `the set has ${formatRows(train)} to train on, and a fine-tuning job needs ${OPENAI_LEAST_ROWS}`;
  }
  if (spec.format === 'webdataset' && odd.length > 0) {
    const counts = odd.map(([format, count]) => `${formatCount(count)} ${format}`).join(', ');
    yield (
      `readers need one extension, so all images are named .${spec.extension}, though some are not (${counts}). ` +
      'Pillow goes by the bytes; image_resize with a format makes them alike'
    );
  }
}

export function reportSet(
  written: WrittenSet,
  { store, path }: SetFolder,
  { count, info, warn }: RunContext,
): void {
  const { stats, badImages, shards } = written;
  const { train, validation } = stats.rows;
  const counts = {
    train_rows: train,
    validation_rows: validation,
    shards: shards.length,
    images: stats.images,
    images_missing: badImages.missing,
    images_broken: badImages.broken,
  };
  Object.entries(counts).forEach(([name, amount]) => count?.(name, amount));
  [...warningsOf(written)].forEach((warning) => warn(warning));
  const splits = validation > 0 ? ` to train on and ${formatCount(validation)} to validate` : '';
  const page = store.display(joinPath(path, PREVIEW));
  info(`the set has ${formatRows(train)}${splits}, with ${formatCount(stats.images)} images; see ${page}`);
}
