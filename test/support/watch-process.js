// Preloaded into a process, this reports at its end what was changed for all of it, and which packages it required.
import { writeFileSync } from 'node:fs';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import v8 from 'node:v8';

const report = process.env.VECFERRY_TEST_REPORT;
const variables = { ...process.env };
const listeners = () =>
  process.eventNames().flatMap((name) => process.listeners(name).map((one) => [name, one]));
const known = new Set(listeners().map(([, listener]) => listener));

const flags = [];
const { setFlagsFromString } = v8;
v8.setFlagsFromString = (flag) => setFlagsFromString(flags[flags.push(flag) - 1]);
syncBuiltinESMExports();

function write() {
  const files = Object.keys(createRequire(import.meta.url).cache);
  const changes = {
    flags,
    variables: Object.keys(process.env).filter((name) => process.env[name] !== variables[name]),
    events: listeners().flatMap(([name, listener]) => (known.has(listener) ? [] : String(name))),
    packages: [
      ...new Set(files.flatMap((file) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(file)?.[1] ?? [])),
    ],
  };
  writeFileSync(report, JSON.stringify(changes));
}
known.add(write);
process.on('exit', write);
