// The licences of the libraries whose code the build puts into dist/.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const RULE = '-'.repeat(80);

function noticeOf(folder) {
  const read = (name) => readFileSync(join(folder, name), 'utf8').trim();
  const { name, version, license } = JSON.parse(read('package.json'));
  const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [`${RULE}\n${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
}

/** `files` are the paths of all that went in, ours too. */
export function noticesFor(files) {
  const folders = files.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []);
  const notices = [...new Set(folders)].sort().map(noticeOf);
  return `This folder includes code of these packages.\n\n${notices.join('\n\n')}\n`;
}
