import type { SetSpec } from '../manifest.js';
import type { SetFormat } from './format.js';

export async function formatOf(spec: SetSpec): Promise<SetFormat> {
  switch (spec.format) {
    case 'alpaca':
      return (await import('./llama-factory.js')).alpaca(spec);
    case 'sharegpt':
      return (await import('./llama-factory.js')).sharegpt(spec);
    case 'llava':
      return (await import('./llava.js')).llava(spec);
    case 'openai':
      return (await import('./openai.js')).openai(spec);
    case 'webdataset':
      return (await import('./webdataset.js')).webdataset(spec);
    case 'huggingface':
      return (await import('./huggingface.js')).huggingface();
  }
}
