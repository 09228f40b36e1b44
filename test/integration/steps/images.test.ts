// image_info and image_resize. Pillow writes the pictures and judges the results.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, readRejects } from '../../support/command.js';
import { pictures, saveAll, withPictures } from '../../support/pictures.js';
import { stepJob } from '../../support/step-job.js';

test('image_info goes by the bytes, and image_resize agrees with Pillow', async () => {
  const files = await pictures({
    'mixed/png-inside.jpg': 'picture(1, "PNG", (90, 60))',
    'mixed/turned.jpg':
      'picture(2, size=(90, 60), exif=(lambda tags: tags.update({274: 6}) or tags)(Image.Exif()))',
    'mixed/ink.jpg': 'picture(3, mode="CMYK", quality=95)',
    'mixed/grey.png': 'picture(4, "PNG", mode="L")',
    'mixed/web.png': 'picture(5, "WEBP")',
    'mixed/clear.png': 'encoded(Image.new("RGBA", (40, 40)), "PNG")',
    'mixed/zcut.jpg': 'picture(6, size=(640, 480))[:2000]',
    'mixed/zpage.jpg': 'b"<html>Not found</html>"',
  });
  saveAll(files);
  const resize = { input: 'image_data', output: 'small', width: 32, height: 24, format: 'jpeg', quality: 98 };
  const job = stepJob([{ image_info: { input: 'image_data' } }, { image_resize: resize }], {
    source: 'images:mixed',
    max_rejects: 2,
  });
  expect(
    readRejects((await job.expect(3, 'sync')).rejects).map(({ key, reason }) => [key.image_id, reason]),
  ).toEqual([
    ['zpage', expect.stringContaining('cannot be read as an image')],
    ['zcut', expect.stringContaining('cannot be read as an image')],
  ]);
  const checked = await withPictures(
    `
    rows = lance.dataset(target).to_table().to_pylist()
    for row in rows:
        original = Image.open(io.BytesIO(row["image_data"]))
        upright = ImageOps.exif_transpose(original).convert("RGBA")
        assert (row["format"], row["width"], row["height"]) == (original.format.lower(), *upright.size), row["image_id"]
        expected = ImageOps.fit(Image.alpha_composite(Image.new("RGBA", upright.size, "white"), upright), (32, 24))
        small = Image.open(io.BytesIO(row["small"]))
        assert (small.format, small.mode, small.size) == ("JPEG", "RGB", (32, 24)), row["image_id"]
        error = np.abs(np.asarray(small, "f4") - np.asarray(expected.convert("RGB"), "f4")).mean()
        assert error < 5, (row["image_id"], error)
    result = len(rows)
    `,
    job.paths,
  );
  expect(checked).toBe(6);

  job.spec.steps = [{ image_resize: { input: 'image_data', width: 16, on_bad_image: 'drop' } }];
  job.spec.target = join(folder, 'dropped.lance');
  expect(await job.sync()).toMatchObject({ rows: { written: 8 }, steps: [{ dropped: 2 }] });
});
