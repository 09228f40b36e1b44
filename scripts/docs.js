// npm run docs: writes what is made of the option specs.
import { writeFileSync } from 'node:fs';
import { jobSchema } from './job-schema.js';
import { optionsPage } from './options-page.js';

const write = (path, text) => writeFileSync(new URL(`../${path}`, import.meta.url), text);

write('docs/options.md', await optionsPage());
write('job.schema.json', `${JSON.stringify(await jobSchema(), null, 1)}\n`);
