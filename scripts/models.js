// The models of the tests and the benchmark, downloaded from the Hugging Face Hub and converted to ONNX.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installOnce } from './cache.js';
import { pythonEnvironment } from './python.js';

const converter = fileURLToPath(new URL('convert_models.py', import.meta.url));

/** Gives the folder that holds them. Each name is a function of convert_models.py. */
export function modelsFolder(names = ['minilm', 'dino', 'tiny_clip']) {
  const python = join(pythonEnvironment('models'), 'python');
  const bin = installOnce({
    name: `converted-${names[0]}`,
    recipe: [python, names, readFileSync(converter)].join(),
    program: `../${names.at(-1)}/config.json`,
    needs: 'the Hugging Face Hub is needed',
    commandsFor: (folder) => [[python, converter, folder, ...names]],
  });
  return dirname(bin);
}
