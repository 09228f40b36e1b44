// `vecferry/arrow`: the copy of Apache Arrow that batches are made of, for plug-ins.
export * from './core/arrow.js';
