// What new users get wrong, and what each is told.
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { check, inspect } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { folder, save, vecferry } from '../support/command.js';

const wordsOf = (attempt: Promise<unknown>) =>
  attempt.then(
    () => 'it passed',
    ({ message, hint }) => `${message}\n${hint}`,
  );

test.each([
  ['http://127.0.0.1:19530', 'did you mean milvus://HOST:PORT/COLLECTION?'],
  ['https://in03.example/items', 'did you mean milvus+https://HOST/COLLECTION?'],
  ['localhost:19530/shop/items', 'did you mean milvus://HOST:PORT/COLLECTION?'],
  ['./milvus_demo.db', 'did you mean milvus-lite:FILE.db/COLLECTION?'],
  ['jdbc:mysql://db/shop/items?useSSL=false', 'did you mean mysql://USER@HOST/DATABASE/TABLE?'],
  ['mysql+pymysql://app:s3cret@db/shop/items', 'did you mean mysql://'],
  ['out.parqet', 'did you mean ".parquet"?'],
  ['out.xlsx', 'write a location such as items.lance'],
])('the location %s', async (target, told) => {
  const words = await wordsOf(check({ source: 'a.csv', target }, { cwd: folder }));
  expect(words).toContain(told);
  expect(words).not.toContain('s3cret');
});

test.each([
  ['source: a.csv\ntarget:b.parquet\n', '2:1 put a space after the colon'],
  ['source:a.csv\ntarget: b.parquet\n', '1:1 put a space after the colon'],
  ['source：文 档.csv\ntarget: b.parquet\n', '1:1 this colon is a full-width one'],
  [
    'source: a.csv\ntarget: b.lance\nsteps:\n  - pca:\n    input: v\n',
    'indent the options of this step further',
  ],
])('the job file %j', async (text, told) => {
  expect(await wordsOf(check(save('job.yaml', text), { cwd: folder }))).toContain(told);
});

test('a table or a folder in place of a job', async () => {
  mkdirSync(join(folder, 'jobs'));
  expect(await wordsOf(check(save('d.csv', 'id\n1\n'), { cwd: folder }))).toContain('a job needs two');
  expect(await wordsOf(check('jobs/', { cwd: folder }))).toContain('vecferry serve runs a folder');
});

/** A port that greets every caller with these bytes, and then hangs up unless there are none. */
async function portThatSays(greeting: string) {
  const server = createServer((socket) => {
    socket.on('error', () => {}).resume();
    if (greeting) {
      socket.end(greeting);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

test("another service's port", async () => {
  const [silent, talking] = [
    await portThatSays(''),
    await portThatSays('J\0\0\0\n8.4.2\0 and no HTTP at all'),
  ];
  const s3 = { endpoint: `http://127.0.0.1:${talking}`, access_key_id: 'a', secret_access_key: 'b' };
  const told = await Promise.all([
    wordsOf(inspect({ uri: `mysql://127.0.0.1:${silent}/shop/items`, timeout: '1s' })),
    wordsOf(inspect(`milvus://127.0.0.1:${talking}/items`)),
    wordsOf(inspect({ uri: 's3://lake/a.parquet', s3 })),
  ]);
  expect(told).toEqual(
    ['greet as MySQL does', 'answer in gRPC\n', 'answer in HTTP'].map((text) =>
      expect.stringContaining(text),
    ),
  );
});

test('init keeps a user, puts a password where it needs no escape, and gives a command to paste', async () => {
  const ends = ['mysql://app@db/shop/items', 'milvus://root:Sec%41r@t@h/c'];
  expect((await vecferry('init', ...ends, '--output', '任务 一.yaml')).stdout).toContain(
    "plan '任务 一.yaml'",
  );
  const text = readFileSync(join(folder, '任务 一.yaml'), 'utf8');
  expect(text).toContain('uri: mysql://app@db/shop/items');
  expect(text).toContain('uri: milvus://root@h/c');
  expect(text).not.toMatch(/Sec%|\]\(/);
});

test('--dry-run points to plan', async () => {
  expect((await vecferry('sync', 'a.csv', 'b.csv', '--dry-run')).stderr).toContain(
    'hint: vecferry plan shows',
  );
});

test('the help of each command, and the list of all, has an example of it that parses', async () => {
  const helpOf = (command) => {
    let text = '';
    command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
    return text;
  };
  const program = createProgram(async () => {});
  for (const command of program.commands) {
    const examples = helpOf(command).match(new RegExp(`(?<=^  vecferry )${command.name()} .*`, 'gm'));
    expect(helpOf(program)).toContain(`vecferry ${examples[0]}`);
    for (const example of examples) {
      let ran;
      await createProgram(async (_load, declared) => void (ran = declared.name())).parseAsync(
        example.split(' '),
        { from: 'user' },
      );
      expect(ran).toBe(command.name());
    }
  }
});
