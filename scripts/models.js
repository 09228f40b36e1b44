// The models of the tests and the benchmark, downloaded from the Hugging Face Hub and converted to ONNX.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installOnce } from './cache.js';
import { pythonEnvironment } from './python.js';

const converter = fileURLToPath(new URL('convert_models.py', import.meta.url));

/** Gives the folder that holds them. */
export function modelsFolder() {
  const python = join(pythonEnvironment('models'), 'python');
  const bin = installOnce({
    name: 'converted',
    recipe: python + readFileSync(converter),
    program: '../dino/config.json',
    needs: 'the Hugging Face Hub is needed',
    commandsFor: (folder) => [[python, converter, folder]],
  });
  return dirname(bin);
}
