// The preview page: one HTML file with no script and no outside asset. It holds no time and no path, so that the
// same set gives the same page.
import { formatCount, formatRows } from '../../../src/core/text/units.js';
import type { BadImages } from '../examine.js';
import type { SetSpec, Shard } from '../manifest.js';
import type { TargetOptions } from '../options.js';
import { idOf, isFilled } from '../sample.js';
import type { ShownRow } from './sampler.js';
import type { Histogram, SetStats } from './stats.js';
import { STYLE } from './style.js';

const POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";

/** A set that has been written. */
export interface WrittenSet {
  readonly name: string;
  readonly spec: SetSpec;
  readonly shards: readonly Shard[];
  readonly options: TargetOptions;
  readonly badImages: BadImages;
  readonly stats: SetStats;
  readonly shown: readonly ShownRow[];
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function chart(title: string, note: string, bars: readonly (readonly [string, number])[]): string {
  const most = Math.max(...bars.map(([, count]) => count));
  const row = ([label, count]: readonly [string, number]): string => {
    const width = count === 0 ? 0 : Math.max(1, Math.round((100 * count) / most));
    const bar = `<td class="bar"><div style="width:${width}%"></div></td>`;
    return `<tr><th scope="row">${escape(label)}</th>${bar}<td>${formatCount(count)}</td></tr>`;
  };
  return `<section class="card"><h3>${title}</h3><p class="soft">${note}</p>
<table>${bars.map(row).join('')}</table></section>`;
}

function histogramChart(title: string, unit: string, histogram: Histogram): string {
  const { buckets, least, most, sum, count } = histogram;
  const label = (bucket: number): string =>
    bucket < 2 ? String(bucket) : `${formatCount(2 ** (bucket - 1))}–${formatCount(2 ** bucket - 1)}`;
  const bars = Array.from(buckets, (rows = 0, bucket) => [label(bucket), rows] as const);
  const note = `${formatCount(least)} to ${formatCount(most)} ${unit}, mean ${formatCount(sum / count)}`;
  return most === 0 ? '' : chart(title, note, bars.slice(buckets.findIndex((rows) => rows > 0)));
}

function charts(stats: SetStats): string[] {
  const { widths, heights, kibibytes, prompts, responses, formats, perRow, images } = stats;
  const byCount = [...perRow]
    .sort(([one], [other]) => one - other)
    .map(([count, rows]) => [String(count), rows] as const);
  const byFormat = [...formats].sort(([one], [other]) => (one < other ? -1 : 1));
  return [
    histogramChart('Image width', 'pixels', widths),
    histogramChart('Image height', 'pixels', heights),
    histogramChart('Image file size', 'KiB', kibibytes),
    images === 0 ? '' : chart('Image format', 'by the bytes', byFormat),
    images === 0 ? '' : chart('Images in a row', 'rows with so many', byCount),
    histogramChart('Prompt length', 'characters', prompts),
    histogramChart('Response length', 'characters', responses),
  ];
}

function rowCard(row: ShownRow, { images }: SetSpec): string {
  const thumbnails = [...row.thumbnails];
  const figures = row.slots.map((slot, place) => {
    const url = isFilled(slot) ? thumbnails.shift() : undefined;
    const name = escape(images[place]);
    const picture = url
      ? `<img src="${url}" alt="${name}">`
      : `<div>${isFilled(slot) ? 'unreadable' : slot}</div>`;
    const facts = isFilled(slot) ? `<br>${slot.replace(/(?<=\d)x/, '×')}` : '';
    return slot === 'absent' ? '' : `<figure>${picture}<figcaption>${name}${facts}</figcaption></figure>`;
  });
  const text = (label: string, value: string): string =>
    value ? `<dt>${label}</dt><dd dir="auto">${escape(value)}</dd>` : '';
  return `<article class="card"><h3>${escape(idOf(row).slice(0, 120))} <span class="soft">${row.split}</span></h3>
<div class="pictures">${figures.join('')}</div>
<dl>${text('prompt', row.prompt)}${text('response', row.response)}</dl></article>`;
}

function counts({ stats, shards, badImages, options }: WrittenSet): string[] {
  const fate = options.on_bad_image === 'drop' ? 'dropped' : 'rows put aside';
  const megabytes = shards.reduce((sum, { bytes }) => sum + bytes, 0) / 1e6;
  const size = megabytes < 10 ? megabytes.toFixed(2) : formatCount(megabytes);
  const card = (label: string, count: number, isBad = false): string =>
    `<div class="card"><dt>${label}</dt><dd${isBad && count > 0 ? ' class="bad"' : ''}>${formatCount(count)}</dd></div>`;
  return [
    card('train rows', stats.rows.train),
    card('validation rows', stats.rows.validation),
    card('images', stats.images),
    card(`shards, ${size} MB`, shards.length),
    card(`missing images${badImages.missing > 0 ? `, ${fate}` : ''}`, badImages.missing, true),
    card(`broken images${badImages.broken > 0 ? `, ${fate}` : ''}`, badImages.broken, true),
  ];
}

export function previewPage(written: WrittenSet): string {
  const { name, spec, stats, shown } = written;
  const rows = stats.rows.train + stats.rows.validation;
  const encoding = spec.image_encoding === 'file' ? '' : `, with images as ${spec.image_encoding}`;
  const details = `<h2>Spread</h2><div class="grid charts">${charts(stats).join('\n')}</div>
<h2>Sample <span class="soft">${shown.length} of ${formatRows(rows)}, drawn by key</span></h2>
<div class="grid rows">${shown.map((row) => rowCard(row, spec)).join('\n')}</div>`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escape(name)}: training set</title>
<style>${STYLE}</style>
</head>
<body>
<h1>${escape(name)}</h1>
<p class="soft">A training set in the format ${spec.format}${encoding}</p>
<dl class="grid counts">${counts(written).join('\n')}</dl>
${rows > 0 ? details : '<h2>The set has no rows</h2>'}
</body>
</html>
`;
}
