// Preloaded into the command, this makes ONNX Runtime look absent.
import Module, { register } from 'node:module';

const isOptional = (name) => name === 'onnxruntime-node';

const resolveFilename = Module._resolveFilename;
Module._resolveFilename = (name, ...rest) =>
  resolveFilename(isOptional(name) ? 'absent-package' : name, ...rest);

const hooks = `export const resolve = (name, context, next) => next((${isOptional})(name) ? 'absent-package' : name);`;
register(`data:text/javascript,${encodeURIComponent(hooks)}`);
