import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { folder } from './command.js';
import { modelPython } from './oracle.js';

/** Python with `picture(number, kind, size)`, which gives the bytes of a file that Pillow wrote. */
export function withPictures(code: string, args = {}) {
  const indent = /^ */.exec(code.replace(/^\n+/, ''))![0];
  const helper = `
def picture(number, kind="JPEG", size=(64, 48), mode="RGB", **options):
    corners = np.random.default_rng(number).integers(0, 256, (2, 2, 3), dtype="u1")
    return encoded(Image.fromarray(corners).resize(size, Image.BILINEAR).convert(mode), kind, **options)
os.chdir(folder)
os.environ["HF_DATASETS_CACHE"] = f"{folder}/datasets"
`;
  return modelPython(helper.replace(/^/gm, indent) + code, { ...args, folder });
}

/** Writes files under the test's folder, and makes the folders that they need. */
export function saveAll(files: Record<string, string | Buffer>) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}

/** The files' bytes by name, from a Python expression for each. */
export async function pictures(expressions: Record<string, string>): Promise<Record<string, Buffer>> {
  const code = 'result = {name: eval(one, globals()).hex() for name, one in expressions.items()}';
  const found: Record<string, string> = await withPictures(code, { expressions });
  return Object.fromEntries(Object.entries(found).map(([name, hex]) => [name, Buffer.from(hex, 'hex')]));
}
