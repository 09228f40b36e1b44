// A saved model in the user's own program, to bring a query into the space of the stored rows.
import { invalid } from '../../core/errors.js';
import { parseFileAddress } from '../../storage/address.js';
import { rowProducts } from './matrix.js';
import { parseModel } from './model.js';
import { storeAt } from './model-store.js';
import { projectionOf, roundRows } from './rounding.js';

export interface PcaProjector {
  readonly inputDims: number;
  readonly dims: number;
  /** Gives the very values that the step gives for this vector. */
  project(vector: ArrayLike<number>): Float32Array;
}

export async function loadProjector(modelFile: string): Promise<PcaProjector> {
  const quiet = (): void => undefined;
  const store = storeAt(parseFileAddress(modelFile, '.', []), undefined, {
    signal: new AbortController().signal,
    readOnly: true,
    retry: (operation) => operation({ inDoubt: false }),
    info: quiet,
    warn: quiet,
  });
  const bytes = await store.read();
  if (!bytes) {
    throw invalid(`there is no PCA model at ${store.display}`, "a sync's result names the file, under steps");
  }
  const { mean, components } = projectionOf(parseModel(bytes, store.display));
  const { rows: dims, columns: inputDims } = components;
  return {
    inputDims,
    dims,
    project(vector): Float32Array {
      const values = Float64Array.from(vector);
      if (values.length !== inputDims || !values.every(Number.isFinite)) {
        const fault = values.length === inputDims ? 'an item that is not finite' : `${values.length} items`;
        throw invalid(`the PCA model takes ${inputDims} finite numbers, and the vector has ${fault}`);
      }
      const centred = roundRows({ values, rows: 1, columns: inputDims }, mean);
      return Float32Array.from(rowProducts(centred, components));
    },
  };
}
