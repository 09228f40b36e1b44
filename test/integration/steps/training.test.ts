// The training target. `datasets`, `webdataset` and Pillow read what it writes.
import { hash } from 'node:crypto';
import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { openLoader } from 'vecferry';
import { beforeAll, expect, test } from 'vitest';
import { folder, fresh, readRejects, save } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { pictures, saveAll, withPictures } from '../../support/pictures.js';
import { stepJob } from '../../support/step-job.js';

const ROWS = 40;

beforeAll(() =>
  withPictures(
    `
    keys = ["../up", "a.b", "/abs", "CON", "猫", "a", "A", "x" * 300, "line\\nbreak"]
    table = pa.table({
        "id": keys + [f"key {row}" for row in range(len(keys), rows)],
        "text": [f'说明 {row} "<script>" \\u2028 😀\\n' for row in range(rows)],
        "n": range(rows),
        "a": [None if row % 4 == 1 else picture(row) for row in range(rows)],
        "b": [picture(99, "PNG") if row % 3 == 2 else None for row in range(rows)],
    })
    lance.write_dataset(table, "rows.lance")
    lance.write_dataset(table.take(list(range(rows))[::-1]), "reversed.lance", max_rows_per_file=7)
    `,
    { rows: ROWS },
  ),
);

function setJob(options: object, keys = {}, steps: unknown[] = []) {
  const path = join(folder, fresh().name);
  const target = {
    uri: `training:${path}`,
    prompt: '{{{n}}} {text}',
    response: '{id}',
    images: ['a', 'b'],
    ...options,
  };
  return Object.assign(stepJob(steps, { source: 'rows.lance', target, ...keys }), { path, target });
}

/** A digest of each file under a folder, by its path from there. */
function contents(path: string) {
  const files = readdirSync(path, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((file) => [relative(path, file), hash('md5', readFileSync(file))]));
}

const lines = (path: string) =>
  readFileSync(path, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

/** Each defines `read(split)`, which gives a prompt, a response and a list of images' bytes for each row. */
const LLAMA_FACTORY = `
def read(split):
    entry = json.load(open(f"{path}/dataset_info.json"))["vecferry" + ("" if split == "train" else "_validation")]
    files, names = sorted(glob.glob(f"{path}/{entry['file_name']}/*")), entry["columns"]
    for row in load_dataset("json", data_files=files, split="train"):
        if entry.get("formatting") == "sharegpt":
            assert [turn["from"] for turn in row[names["messages"]]] == ["human", "gpt"]
            prompt, response = (turn["value"] for turn in row[names["messages"]])
        else:
            prompt, response = row[names["prompt"]] + row[names["query"]], row[names["response"]]
        images = [open(f"{path}/{name}", "rb").read() for name in row[names["images"]]]
        assert prompt.startswith("<image>" * len(images)) and prompt.count("<image>") == len(images)
        yield prompt.replace("<image>", ""), response, images
`;
const READERS = {
  alpaca: LLAMA_FACTORY,
  sharegpt: LLAMA_FACTORY,
  openai: `
def read(split):
    for line in (line for file in sorted(glob.glob(f"{path}/{split}/*")) for line in open(file)):
        user, assistant = json.loads(line)["messages"]
        assert (user["role"], assistant["role"]) == ("user", "assistant")
        replies = [urllib.request.urlopen(part["image_url"]["url"]) for part in user["content"][1:]]
        images = [reply.read() for reply in replies]
        kinds = [Image.open(io.BytesIO(image)).get_format_mimetype() for image in images]
        assert [reply.headers["content-type"] for reply in replies] == kinds
        yield user["content"][0]["text"], assistant["content"], images
`,
  llava: `
def read(split):
    for row in (row for file in sorted(glob.glob(f"{path}/{split}/*")) for row in json.load(open(file))):
        prompt, response = (turn["value"] for turn in row["conversations"])
        assert row["id"] == response and prompt.startswith("<image>\\n") == ("image" in row)
        images = [open(f"{path}/{row['image']}", "rb").read()] if "image" in row else []
        yield prompt.removeprefix("<image>\\n"), response, images
`,
  webdataset: `
def read(split):
    import webdataset
    opened = lambda: webdataset.WebDataset(sorted(glob.glob(f"{path}/{split}-*.tar")), shardshuffle=False)
    for raw, decoded, theirs in zip(opened(), opened().decode("pil"), load_dataset(path, split=split), strict=True):
        fields = [field for field in ("0.jpg", "1.jpg") if field in raw]
        assert [decoded[field].size for field in fields] == [(64, 48)] * len(fields)
        assert [theirs[field].size for field in ("0.jpg", "1.jpg") if theirs[field]] == [(64, 48)] * len(fields)
        assert theirs["json"] == decoded["json"] and raw["__key__"].isdigit()
        yield decoded["txt"], decoded["json"]["response"], [raw[field] for field in fields]
`,
  huggingface: `
def read(split):
    files = sorted(glob.glob(f"{path}/data/{split}-*"))
    assert [file[-22:] for file in files] == [f"{number:05}-of-{len(files):05}.parquet" for number in range(len(files))]
    rows = load_dataset(path, split=split)
    for row, raw in zip(rows, rows.data["images"].to_pylist(), strict=True):
        assert [image.size for image in row["images"]] == [(64, 48)] * len(raw) and row["id"] == row["response"]
        yield row["prompt"], row["response"], [image["bytes"] for image in raw]
`,
};

test.each(Object.keys(READERS))(
  '%s: split, shuffled and in shards, with every text and image exact',
  async (format) => {
    const images = format === 'llava' ? ['a'] : ['a', 'b'];
    const options = { format, images, validation: '25%', seed: 7, shard_rows: 9 };
    const job = setJob(options);
    const { counts } = await job.sync();
    const found = await withPictures(
      `
import glob, urllib.request
from datasets import load_dataset
${READERS[format]}
source = lance.dataset("rows.lance").to_table().to_pylist()
expected = [(f"{{{row['n']}}} {row['text']}", row["id"], [row[name] for name in images if row[name]]) for row in source]
train, validation = list(read("train")), list(read("validation"))
assert sorted(train + validation) == sorted(expected)
assert train != [row for row in expected if row in train]
result = {"train": [row[0] for row in train], "validation": [row[0] for row in validation]}
`,
      { path: job.path, images },
    );
    expect(counts).toMatchObject({
      train_rows: found.train.length,
      validation_rows: found.validation.length,
    });
    expect(counts.shards).toBe(Math.ceil(found.train.length / 9) + Math.ceil(found.validation.length / 9));

    const loader = await openLoader(`training:${job.path}`, {
      batchSize: ROWS,
      width: 4,
      height: 4,
      shuffle: true,
    });
    for await (const { texts, mask } of loader.batches()) {
      expect(texts.toSorted()).toEqual(found.train.toSorted());
      const numbers = texts.map((text) => Number(/\d+/.exec(text)));
      const slots = (row: number) => [row % 4 !== 1, row % 3 === 2].slice(0, images.length).map(Number);
      expect([...mask]).toEqual(numbers.flatMap(slots));
    }
    expect(loader.length).toBe(1);
    await loader.close();

    // The same rows, in another order and in other batches.
    const again = setJob({ ...options, batch_bytes: '1KB' }, { source: 'reversed.lance' });
    await again.expect(0, 'sync');
    expect(contents(again.path)).toEqual(contents(job.path));
    expect(Object.keys(contents(job.path)).filter((name) => !/^[\w-]+(\/[\w-]+)*\.\w+$/.test(name))).toEqual(
      [],
    );
    expect(readFileSync(join(job.path, 'preview.html'), 'utf8')).not.toMatch(/<script|(src|href)="(?!data:)/);
  },
);

test('missing and broken images follow on_bad_image, through a table between two jobs', async () => {
  saveAll(
    await pictures({
      'some/good.jpg': 'picture(1)',
      'some/grey.jpg': 'picture(1, mode="L")',
      'some/cut.jpg': 'picture(1, size=(640, 480))[:2000]',
      'some/junk.jpg':
        '(lambda whole: whole[:3000] + b"\\xff\\x42" * 9 + whole[3018:])(picture(1, size=(640, 480)))',
      'some/half.png': 'picture(1, "PNG", (640, 480))[:2000]',
    }),
  );
  const docs = [
    'id,text,name',
    '1,fine,good',
    '2,no image,',
    '3,lost,lost',
    '4,cut,cut',
    '5,half,half',
    '6,a <image> b,good',
    '7,<video>,good',
    '8,,good',
    '9,grey,grey',
    '10,junk,junk',
  ].join('\n');
  const step = { join: { with: 'images:some', match: { name: 'image_id' }, columns: { image_data: 'a' } } };
  const joined = stepJob([step], { source: save('docs.csv', docs) });
  await joined.expect(0, 'sync');
  const options = { format: 'sharegpt', prompt: 'See <image> here', response: '{text}', images: ['a'] };
  const keys = { source: joined.paths.target, max_rejects: 9 };
  const reasonsOf = ({ rejects }) =>
    Object.fromEntries(readRejects(rejects).map(({ key, reason }) => [key.id, reason]));

  const rejecting = await setJob(options, keys).expect(3, 'sync');
  expect(rejecting.counts).toMatchObject({ train_rows: 3, images: 2, images_missing: 1, images_broken: 3 });
  expect(reasonsOf(rejecting)).toEqual({
    3: 'there is no image for name="lost"',
    4: expect.stringContaining('cannot be read as an image'),
    5: expect.stringContaining('cannot be read as an image'),
    6: 'it holds <image>, which in the format sharegpt stands for a file',
    7: 'it holds <video>, which in the format sharegpt stands for a file',
    8: 'it is null, and "{text}" needs it',
    10: expect.stringContaining('premature end of data segment'),
  });

  const source = { uri: keys.source, columns: ['id', 'text', 'a'] };
  const unnamed = await setJob(options, { ...keys, source }).expect(3, 'sync');
  expect(reasonsOf(unnamed)[3]).toContain('only the column "name" tells');

  const dropping = setJob({ ...options, format: 'openai', on_bad_image: 'drop' }, keys);
  const dropped = await dropping.expect(3, 'sync');
  expect(dropped.counts).toMatchObject({ train_rows: 8, images: 2, images_missing: 1, images_broken: 4 });
  const parts = lines(join(dropping.path, 'train.jsonl')).map(({ messages }) =>
    messages[0].content.map(({ text }) => text),
  );
  expect(parts.slice(0, 3)).toEqual([['See ', undefined, ' here'], ['See  here'], ['See  here']]);

  const stopping = setJob(options, { source: keys.source });
  await stopping.expect(4, 'sync');
  expect(existsSync(stopping.path) && contents(stopping.path)).toBeOneOf([false, {}]);
});

test('verify finds an altered caption, an altered image and an added row, and a repair mends them', async () => {
  const job = setJob({ format: 'alpaca' });
  await job.expect(0, 'sync');
  const [before, data] = [contents(job.path), join(job.path, 'train.jsonl')];
  writeFileSync(join(job.path, lines(data)[0].images[0]), 'other');
  writeFileSync(data, readFileSync(data, 'utf8').replace('说明 7', '说明 8'));
  appendFileSync(data, '{}\n');
  expect(await job.expect(3, 'verify')).toMatchObject({
    rows: { matching: ROWS - 2, different: 2 },
    schema_differences: [expect.stringMatching(/^train\.jsonl has/)],
  });
  await job.expect(0, 'verify', '--repair');
  expect(contents(job.path)).toEqual(before);
});

test("a killed run leaves the old set or says that there is none, and others' files are never touched", async () => {
  const job = setJob({ format: 'sharegpt', shard_rows: 15 });
  await job.expect(0, 'sync');
  writeFileSync(join(job.path, 'images/mine.jpg'), 'mine');
  const old = contents(job.path);
  Object.assign(job.target, { images: ['b'], shard_rows: 25 });
  await job.start(['sync'], dieAt('before finish')).done;
  expect(contents(job.path)).toMatchObject(old);

  await job.start(['sync'], dieAt('after rename .*train-00000.jsonl')).done;
  await expect(openLoader(`training:${job.path}`)).rejects.toThrow('was killed while it did');
  await job.sync();
  const clean = setJob({ ...job.target, uri: `training:${job.path}-clean` });
  await clean.expect(0, 'sync');
  expect(contents(job.path)).toEqual({
    ...contents(`${job.path}-clean`),
    'images/mine.jpg': old['images/mine.jpg'],
  });

  saveAll({ 'theirs/dataset_info.json': '{}' });
  const intruding = setJob({ format: 'alpaca', uri: 'training:theirs' }, { mode: 'replace' });
  expect((await intruding.expect(2, 'sync')).stderr).toContain(
    'dataset_info.json is not a file that vecferry wrote',
  );
});
