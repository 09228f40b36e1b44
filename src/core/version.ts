import { createRequire } from 'node:module';

export const { version: VERSION } = createRequire(import.meta.url)('vecferry/package.json') as {
  version: string;
};
