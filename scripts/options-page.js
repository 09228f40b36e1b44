// Writes docs/options.md from the option specs: npm run docs
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { factsOf } from '../dist/src/core/options.js';
import { engineOptions } from '../dist/src/job/engine.js';
import { jobOptions, paceOptions } from '../dist/src/job/options.js';
import { CONNECTORS, STEPS } from '../dist/src/job/registry.js';
import { s3Options } from '../dist/src/storage/s3-options.js';

const INTRODUCTION = `# Options

Every key of a [job file](jobs.md). \`--set path=value\` sets any of them, as in \`--set target.tls.ca=ca.pem\`.
\`npm run docs\` writes this page from the specs that check a job.
`;

function rows(shape, prefix = '') {
  return Object.entries(shape).flatMap(([name, option]) => {
    const { expected = 'a mapping', description, members = {} } = factsOf(option);
    const takes = expected.replaceAll('<', '\\<');
    return [
      `| \`${prefix}${name}\` | ${takes} | ${description} |`,
      ...(name.endsWith('s3') ? [] : rows(members, `${prefix}${name}.`)),
    ];
  });
}

function section(title, { shape }) {
  return [`## ${title}`, '', '| key | takes | meaning |', '|---|---|---|', ...rows(shape), ''].join('\n');
}

export async function optionsPage() {
  const sections = [
    section('The job', jobOptions),
    section('The engine', engineOptions),
    section('Any target', paceOptions),
  ];
  for (const { name, load } of CONNECTORS) {
    const { connector } = await load();
    for (const side of ['source', 'target'].filter((role) => role in connector)) {
      sections.push(section(`${name} ${side}`, connector[side].options));
    }
  }
  for (const [name, load] of STEPS) {
    const { members, expected, description } = factsOf((await load()).options);
    const title = `The step ${name}\n\n${description}`;
    sections.push(members ? section(title, { shape: members }) : `## ${title} It takes ${expected}.\n`);
  }
  sections.push(section('s3', { shape: factsOf(s3Options).members }));
  return [INTRODUCTION, ...sections].join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(new URL('../docs/options.md', import.meta.url), await optionsPage());
}
