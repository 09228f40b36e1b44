import type { Connector } from '../../src/core/connector.js';
import { parseFileAddress } from '../../src/storage/address.js';

export const connector: Connector = {
  locate: (uri, folder) => parseFileAddress(uri, folder, ['parquet']),
};
