// Where a step's model is kept: at `model_file`, or in the job's state.
import { hash } from 'node:crypto';
import type { RunContext } from '../../core/contracts/context.js';
import type { StepContext } from '../../core/contracts/step.js';
import { failed, invalid, messageOf } from '../../core/errors.js';
import { type FileAddress, openStore, parseFileAddress } from '../../storage/address.js';
import type { S3Options } from '../../storage/s3-options.js';
import type { Store } from '../../storage/store.js';
import type { PcaOptions } from './options.js';

export interface ModelStore {
  readonly display: string;
  read(): Promise<Buffer | undefined>;
  /** Returns the model that is there afterwards, which another job may have written first. */
  write(bytes: Buffer): Promise<Buffer>;
}

export function storeAt(address: FileAddress, s3: S3Options | undefined, context: RunContext): ModelStore {
  const { display, path } = address;
  const withStore = async <Result>(work: (store: Store) => Promise<Result>): Promise<Result> => {
    const store = await openStore(address, s3, context);
    return work(store).finally(() => store.close());
  };
  const read = async (store: Store): Promise<Buffer | undefined> => {
    if (address.isFolder || (await store.isFolder(path))) {
      throw invalid(`${display} is a folder, and a PCA model is a file`, 'name one such as pca.json');
    }
    const file = await store.stat(path);
    return file && store.read(file, 0, file.size);
  };
  return {
    display,
    read: () => withStore(read),
    write: (bytes) =>
      withStore(async (store) =>
        (await store.create(path, bytes)) ? bytes : ((await read(store)) ?? bytes),
      ).catch((error: unknown) => {
        throw failed(
          `cannot save the PCA model: ${messageOf(error)}`,
          'set model_file to a place that can be written',
        );
      }),
  };
}

function storeInState({ files }: StepContext, name: string): ModelStore {
  return {
    display: files.display(name),
    read: () => files.read(name),
    write: (bytes) => files.write(name, bytes).then(() => bytes),
  };
}

/** `trial` takes a model that was fitted under `--limit`, which no whole run may use. */
export function modelStoresOf(
  options: PcaOptions,
  inputDims: number | undefined,
  context: StepContext,
): { readonly permanent: ModelStore; readonly trial: ModelStore } {
  const { input, dims, fit_rows: fitRows, model_file: file, s3 } = options;
  // The vectors of another embedding, or other settings, call for another model.
  const settings = JSON.stringify([input, inputDims, dims, fitRows, context.modelsOf(input)]);
  const name = hash('sha256', settings).slice(0, 12);
  return {
    permanent:
      file === undefined
        ? storeInState(context, `pca-${name}.json`)
        : storeAt(parseFileAddress(file, context.folder, []), s3, context),
    trial: storeInState(context, `trial-pca-${name}.json`),
  };
}
