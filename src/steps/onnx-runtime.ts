// ONNX Runtime, and transformers.js which needs it, are optional packages.
import { createRequire } from 'node:module';
import { invalid } from '../core/errors.js';
import { OPTIONAL_VERSIONS } from '../core/system/package.js';

const PACKAGES = ['onnxruntime-node', '@huggingface/transformers'];
const PINNED = PACKAGES.map((name) => `${name}@${OPTIONAL_VERSIONS[name]}`).join(' ');

/** The runtime's install script fetches CUDA libraries on Linux. Where that fails, npm leaves both packages out. */
export const INSTALL_HINT = `install it beside vecferry: npm install ${PINNED} --save-optional --ignore-scripts`;

export function checkModelPackages(step: string): void {
  for (const name of PACKAGES) {
    try {
      createRequire(import.meta.url).resolve(name);
    } catch {
      throw invalid(`the step ${step} needs the package ${name}, which is not installed`, INSTALL_HINT);
    }
  }
}

/** The runtime reports its use to its makers unless it is told not to. Call this before it loads, in each process. */
export function silenceTelemetry(): void {
  process.env.ORT_DISABLE_TELEMETRY ??= '1';
}
