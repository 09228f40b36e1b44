// docs/options.md, from the option specs.
import {
  CONNECTORS,
  engineOptions,
  factsOf,
  jobOptions,
  paceOptions,
  s3Options,
  STEPS,
} from '../dist/scripts/internals.js';

const INTRODUCTION = `# The job file's keys

Every key of a [job file](jobs.md). \`--set path=value\` sets any of them, as in \`--set target.tls.ca=ca.pem\`.
\`npm run docs\` writes this page and [the JSON Schema](jobs.md#in-an-editor) from the specs that check a job.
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
