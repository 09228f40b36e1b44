import type { Layout } from '../manifest.js';
import type { SetFormat } from './format.js';

export async function formatOf(layout: Layout): Promise<SetFormat> {
  switch (layout.format) {
    case 'alpaca':
      return (await import('./llama-factory.js')).alpaca(layout);
    case 'sharegpt':
      return (await import('./llama-factory.js')).sharegpt(layout);
    case 'llava':
      return (await import('./llava.js')).llava(layout);
    case 'openai':
      return (await import('./openai.js')).openai(layout);
    case 'webdataset':
      return (await import('./webdataset.js')).webdataset(layout);
    case 'huggingface':
      return (await import('./huggingface.js')).huggingface();
  }
}
