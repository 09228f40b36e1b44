// The local embedding steps on real models, against sentence-transformers and PyTorch.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sync, verify } from 'vecferry';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { modelsFolder } from '../../../scripts/models.js';
import { startHub } from '../../servers/embeddings.js';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { folder, fresh, readRejects } from '../../support/command.js';
import { modelPython, python } from '../../support/oracle.js';
import { repeats } from '../../support/repeats.js';
import { readSpecs, writeWithSpecs } from '../../support/specs.js';
import { stepJob } from '../../support/step-job.js';

const model = (name: string) => join(modelsFolder(), name);

const TEXTS = [
  'A man is eating food.',
  '',
  ' \n\t ',
  'word '.repeat(254),
  'word '.repeat(255),
  'The river had been rising for three days, and nobody in the village slept. '.repeat(400),
  `${' '.repeat(5000)}late words`,
  '一只猫坐在窗台上，看着外面的雨。'.repeat(30),
  'Größenwahn, naïve café, İstanbul, ΟΔΥΣΣΕΥΣ, ﬁn',
  '한국어 문장입니다. こんにちは、ガラス。 𠮷野家 a𠮷b',
  'مرحبا بالعالم שלום עולם नमस्ते दुनिया สวัสดี Привет, мир',
  'emoji 👨‍👩‍👧 ☕️ and\u0000controls\u200b\u00ad\u0085\u00a0here [SEP] [MASK]',
  'x'.repeat(300),
  'A man is eating food.',
];

async function textJob(options, env = {}, texts = TEXTS) {
  const job = stepJob([{ embed_text: { input: 'text', ...options } }], {}, env);
  await modelPython('write(source, text=texts)', { ...job.paths, texts });
  return job;
}

/** `change` is Python that may alter `encoder`. */
function expectLikeSentenceTransformers(job, path = model('minilm'), change = '', least = 0.9999) {
  return modelPython(
    `
    encoder = st.SentenceTransformer(path)
    ${change}
    assert_alike(matrix(target), encoder.encode(column(source, "text").to_pylist()), least)`,
    { ...job.paths, path, least },
  );
}

async function useHub() {
  const hub = await startHub(model('hub'));
  onTestFinished(hub.stop);
  return [
    hub,
    { HF_ENDPOINT: hub.url, HF_HUB_OFFLINE: '', VECFERRY_MODELS: join(folder, fresh().name) },
  ] as const;
}

describe('embed_text', () => {
  test("a folder's own settings give the vectors of sentence-transformers, each text once", async () => {
    const job = await textJob({ model: model('minilm') });
    expect((await job.sync()).steps).toMatchObject([{ rows: 14, embedded: 13, cut: 3, max_tokens: 256 }]);
    await expectLikeSentenceTransformers(job);
  });

  test('a converted copy is downloaded once, through a cut, and takes the settings of its origin', async () => {
    const [hub, env] = await useHub();
    hub.intercept = (file, bytes, response) => {
      if (file === 'onnx/model.onnx') {
        hub.intercept = undefined;
        return response.write(bytes.subarray(0, 1e6), () => response.destroy()) || true;
      }
    };
    const job = await textJob({ model: 'Xenova/all-MiniLM-L6-v2' }, { ...env, HF_TOKEN: 'hf_secret' });
    expect((await job.expect(0, 'sync')).stderr).toMatch(
      /downloading onnx\/model.onnx of Xenova\S+: 0 of 90 MB/,
    );
    await expectLikeSentenceTransformers(job);
    expect(hub.requests[0].headers.authorization).toBe('Bearer hf_secret');
    hub.requests.length = 0;
    await job.expect(0, 'verify');
    expect(hub.requests).toEqual([]);

    const changed = await job.expect(0, 'sync', '--set', 'steps.0.embed_text.dtype=q8');
    expect(changed.rows.written).toBe(14);
    await expectLikeSentenceTransformers(job, model('minilm'), '', 0.9);
    await expect(expectLikeSentenceTransformers(job)).rejects.toThrow('AssertionError');
  });

  test('prefix, max_tokens and normalize override the settings', async () => {
    const job = await textJob({
      model: model('minilm'),
      prefix: 'passage: ',
      max_tokens: 16,
      normalize: false,
    });
    await job.expect(0, 'sync');
    const change =
      'encoder.max_seq_length, encoder.prompts["query"], encoder.default_prompt_name = 16, "passage: ", "query"; del encoder[2]';
    await expectLikeSentenceTransformers(job, model('minilm'), change);
  });

  test('it follows each pooling, a default prompt that is not pooled, and a dense layer', async () => {
    const modes = ['cls', 'max', 'lasttoken', 'weightedmean', 'mean_sqrt_len_tokens'];
    const job = await textJob({}, {}, TEXTS.slice(0, 2).concat(TEXTS.slice(8)));
    const base = join(folder, 'variant');
    await modelPython(
      `
      encoder = st.SentenceTransformer(original)
      parts = st.sentence_transformer.modules
      for mode in modes:
          modules = [encoder[0], parts.Pooling(384, mode, include_prompt=False), parts.Dense(384, 32)]
          st.SentenceTransformer(modules=modules, prompts={"a": "about: "}, default_prompt_name="a").save(base + mode, create_model_card=False)
          os.symlink(original + "/onnx", base + mode + "/onnx")`,
      { original: model('minilm'), base, modes },
    );
    job.spec.steps = modes.map((mode) => ({
      embed_text: { input: 'text', output: mode, model: base + mode, threads: 1 },
    }));
    await job.expect(0, 'sync');
    await modelPython(
      `
      for mode in modes:
          assert_alike(matrix(target, mode), st.SentenceTransformer(base + mode).encode(column(source, "text").to_pylist()), 0.9999)`,
      { ...job.paths, base, modes },
    );
  });

  test("the vectors get the model's metric, and a change of it embeds nothing again", async () => {
    const [source, target, path] = ['.parquet', '.parquet', ''].map((end) =>
      join(folder, fresh().name + end),
    );
    const index = { family: 'ivf', quantization: 'pq', params: { partitions: 2, sub_vectors: 5 } };
    await python(
      `
      os.mkdir(path)
      for name in set(os.listdir(original)) - {"config_sentence_transformers.json"}:
          os.symlink(f"{original}/{name}", f"{path}/{name}")`,
      { path, original: model('minilm') },
    );
    const job = stepJob([{ embed_text: { input: 'title', model: path, cache: true } }], { source, target });
    const indexes = [{ ...index, params: { partitions: 2 } }];
    for (const [place, [name, metric]] of [
      [null, 'COSINE'],
      ['dot', 'IP'],
      ['manhattan', 'L2'],
    ].entries()) {
      const config = JSON.stringify({ similarity_fn_name: name });
      writeFileSync(join(path, 'config_sentence_transformers.json'), config);
      await writeWithSpecs(source, { vector: { metric: 'L2', indexes: [index], field: 'vector' } });
      const { steps, stderr } = await job.sync();
      expect(steps[0].embedded).toBe(place === 0 ? 20 : 0);
      expect(stderr.includes('by manhattan, which no target has')).toBe(name === 'manhattan');
      expect(await readSpecs(target)).toEqual({ vector: { metric, indexes, field: 'vector' } });
    }
  });

  test.each([
    [{ model: 'nobody/nothing' }, 'the hub has no model nobody/nothing'],
    [{ model: './absent' }, 'there is no model folder at ./absent'],
    [{ model: model('minilm'), dtype: 'q4' }, 'has no onnx/model_q4.onnx'],
    [{ model: model('minilm'), max_tokens: 513 }, 'takes 512 tokens at most'],
    [{ model: model('dino') }, 'has no tokenizer.json'],
  ])('case %# fails in plan', async (options, message) => {
    const job = await textJob(options, (await useHub())[1]);
    expect((await job.expect(2, 'plan')).error.message).toMatch(message);
  });

  test('a device that is not there, or a killed model process, is an error with a remedy', async () => {
    const texts = Array.from({ length: 400 }, (_, row) => `${row} ${'word '.repeat(200)}`);
    const job = await textJob({ model: model('minilm') }, {}, texts);
    const { error } = await job.expect(2, 'sync', '--set', 'steps.0.embed_text.device=dml');
    expect(error.hint).toMatch('leave out device');

    const { child, done } = job.start(['sync']);
    const children = () => readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim();
    for (const pid of (await vi.waitUntil(children, 60_000)).split(' ')) {
      process.kill(Number(pid), 'SIGKILL');
    }
    expect(await done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('its process ended with SIGKILL'),
    });
  });
});

/** Python that names the two photographs, and how PyTorch embeds pictures with DINOv2. */
const PHOTOS = `
    china, flower = (Image.fromarray(pixels) for pixels in datasets.load_sample_images().images)
    def dino(pictures):
        processor, network = hf.AutoImageProcessor.from_pretrained(path), hf.AutoModel.from_pretrained(path)
        with torch.inference_mode():
            return network(**processor(pictures, return_tensors="pt")).pooler_output.numpy()`;

describe('embed_image', () => {
  test('each kind of file gives what PyTorch gives for the picture as a viewer shows it', async () => {
    const job = stepJob([{ embed_image: { input: 'image', model: model('dino') } }]);
    const cases = `${PHOTOS}
    opened = lambda file: Image.open(io.BytesIO(file)).convert("RGB")
    turned = Image.Exif()
    turned[0x0112] = 6
    clear = flower.convert("RGBA")
    clear.putalpha(Image.linear_gradient("L").resize(flower.size))
    on_white = Image.alpha_composite(Image.new("RGBA", flower.size, "white"), clear).convert("RGB")
    deep = Image.fromarray(np.asarray(china.convert("L")).astype("u2") * 257)
    sideways = encoded(china.rotate(90, expand=True), "JPEG", exif=turned, quality=95)
    files = [
        encoded(china, "JPEG"), encoded(flower.resize((3000, 2002)), "JPEG"), encoded(china.resize((60, 90)), "PNG"),
        encoded(china.convert("L"), "JPEG"), encoded(flower.convert("CMYK"), "JPEG"), encoded(china, "WEBP"),
        encoded(china, "GIF", save_all=True, append_images=[flower]),
    ]
    cases = [(file, opened(file)) for file in files] + [
        (sideways, ImageOps.exif_transpose(Image.open(io.BytesIO(sideways)))),
        (encoded(clear, "PNG"), on_white),
        (encoded(clear.convert("LA"), "PNG"), on_white.convert("L").convert("RGB")),
        (encoded(deep, "PNG"), china.convert("L").convert("RGB")),
    ]`;
    const args = { ...job.paths, path: model('dino') };
    await modelPython(`${cases}\n    write(source, image=[file for file, _ in cases])`, args);
    await job.sync();
    await modelPython(
      `${cases}\n    assert_alike(matrix(target), dino([shown for _, shown in cases]), 0.995)`,
      args,
    );
  });

  test('a broken image, or one past the pixel limit, is a bad row', async () => {
    const job = stepJob([{ embed_image: { input: 'image', model: model('tiny_clip'), max_pixels: 1e6 } }], {
      max_rejects: 4,
    });
    await modelPython(
      `${PHOTOS}
    photo, huge, strip = encoded(china, "JPEG"), Image.new("1", (20_000, 20_000)), Image.new("RGB", (30_000, 1))
    write(source, image=[photo, photo[: len(photo) // 2], b"text", b"", encoded(huge, "PNG"), None, encoded(strip, "PNG")])`,
      job.paths,
    );
    const { rows, rejects } = await job.expect(3, 'sync');
    expect(rows.written).toBe(3);
    expect(readRejects(rejects).map(({ key, reason }) => [key.id, reason])).toEqual([
      ...[1, 2, 3].map((id) => [id, expect.stringContaining('it cannot be read as an image')]),
      [4, 'the image is 20000 x 20000, and max_pixels allows 1,000,000'],
    ]);
  });

  test('paths and S3 keys give what the bytes give, and may not leave their base', async () => {
    const s3 = await startS3();
    onTestFinished(s3.stop);
    const job = stepJob([], { max_rejects: 3 });
    const base = join(folder, 'photos');
    await modelPython(
      `${PHOTOS}
    os.makedirs(base + "/a b")
    china.save(base + "/a b/猫*.jpg")
    flower.save(base + "/../outside.jpg")
    names = ["a b/猫*.jpg", "absent.jpg", "../outside.jpg", "https://example.org/a.jpg"]
    write(source, name=names, url=["s3://lake/in/" + names[0]] * 4, image=[open(base + "/" + names[0], "rb").read()] * 4)`,
      { ...job.paths, base },
    );
    const upload = 's3_client(options).upload_file(base + "/a b/猫*.jpg", BUCKET, "in/a b/猫*.jpg")';
    await python(upload, { options: s3.options, base, BUCKET });
    const ways = {
      disk: { input: 'name', base },
      key: { input: 'name', base: 's3://lake/in' },
      link: { input: 'url' },
      vector: { input: 'image' },
    };
    job.spec.steps = Object.entries(ways).map(([output, way]) => ({
      embed_image: { ...way, output, model: model('tiny_clip'), s3: s3.options },
    }));
    const { rejects } = await job.expect(3, 'sync');
    expect(readRejects(rejects).map(({ reason }) => reason)).toEqual([
      `there is no file at ${base}/absent.jpg`,
      `${folder}/outside.jpg is outside ${base}`,
      'it is not a path or an s3:// URL',
    ]);
    await modelPython('for way in ways: np.testing.assert_array_equal(matrix(target, way), matrix(target))', {
      ...job.paths,
      ways,
    });
  });

  test('an image that is replaced under its path, on disk or on S3, is embedded again', async () => {
    const s3 = await startS3();
    onTestFinished(s3.stop);
    const job = stepJob([{ embed_image: { input: 'file', model: model('tiny_clip'), s3: s3.options } }]);
    const paths = ['a.jpg', 'b.jpg', 'c.jpg'].map((name) => join(folder, name));
    await modelPython(
      `${PHOTOS}
    for photo, path in zip([china, china, flower], paths): photo.save(path)
    write(source, file=[*paths, "s3://lake/swap.jpg"])`,
      { ...job.paths, paths },
    );
    const upload = (path: string) =>
      python('s3_client(options).upload_file(path, BUCKET, "swap.jpg")', {
        options: s3.options,
        path,
        BUCKET,
      });
    await upload(paths[0]);
    await sync(job.spec);
    copyFileSync(paths[2], paths[1]);
    await upload(paths[2]);
    expect((await verify(job.spec)).rows).toMatchObject({ matching: 2, different: 2 });
    expect(await sync(job.spec)).toMatchObject({ rows: { written: 2 }, steps: [{ rows: 2 }] });
    await modelPython('assert_alike(matrix(target)[[1, 3]], matrix(target)[[2, 2]], 0.99999)', job.paths);
  });

  test.each([['siglip', 'max_length'], ['tiny_clip', 'longest'], ...repeats(['tiny_clip_whole', 'longest'])])(
    'text and image steps share the space of %s',
    async (name, padding) => {
      const path = model(name);
      const job = stepJob([
        { embed_text: { input: 'text', output: 'words', model: path, threads: 1 } },
        { embed_image: { input: 'image', model: path, threads: 1 } },
      ]);
      const texts = ['A Chinese temple, by a lake!', `an orange flower ${'in bloom '.repeat(60)}`];
      const args = { ...job.paths, path, texts, padding };
      await modelPython(
        `${PHOTOS}\n    write(source, text=texts, image=[encoded(one, "PNG") for one in (china, flower)])`,
        args,
      );
      await job.expect(0, 'sync');
      const nearest = await modelPython(
        `${PHOTOS}
    tokenizer = hf.PreTrainedTokenizerFast.from_pretrained(path)
    tokens = tokenizer(texts, padding=padding, truncation=True, return_tensors="pt")
    pixels = hf.AutoImageProcessor.from_pretrained(path)([china, flower], return_tensors="pt")
    with torch.inference_mode():
        theirs = hf.AutoModel.from_pretrained(path)(input_ids=tokens["input_ids"], **pixels)
    assert_alike(matrix(target, "words"), theirs.text_embeds.numpy(), 0.9999)
    assert_alike(matrix(target), theirs.image_embeds.numpy(), 0.995)
    result = (matrix(target, "words") @ matrix(target).T).argmax(1).tolist()`,
        args,
      );
      if (name === 'siglip') {
        expect(nearest).toEqual([0, 1]);
      }
    },
  );
});
