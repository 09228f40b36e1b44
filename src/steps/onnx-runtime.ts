// ONNX Runtime is an optional package, and reports its use to its makers unless it is told not to.

/** Call before the runtime loads, in each process that loads it. */
export function silenceTelemetry(): void {
  process.env.ORT_DISABLE_TELEMETRY ??= '1';
}

/** Its install script fetches CUDA libraries on Linux. Where that fails, npm leaves the package out. */
export const INSTALL_HINT =
  'install it beside vecferry: ONNXRUNTIME_NODE_INSTALL=skip npm install onnxruntime-node@1.30.0';
