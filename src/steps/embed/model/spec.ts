// What a model's process is told to load and do. It is all plain data.

/** By dtype, what its ONNX file's name ends in. */
export const DTYPE_SUFFIXES = {
  fp32: '',
  fp16: '_fp16',
  q8: '_quantized',
  int8: '_int8',
  uint8: '_uint8',
  q4: '_q4',
  q4f16: '_q4f16',
  bnb4: '_bnb4',
} as const;
export type Dtype = keyof typeof DTYPE_SUFFIXES;
export const DTYPES = Object.keys(DTYPE_SUFFIXES) as Dtype[];

export const DEVICES = ['cpu', 'cuda', 'dml', 'coreml', 'webgpu'] as const;
export const POOLINGS = ['mean', 'cls', 'max', 'lasttoken', 'weightedmean', 'mean_sqrt_len_tokens'] as const;
export type Pooling = (typeof POOLINGS)[number];

/** `clip` and `siglip` have a text and an image tower in one space. */
export type Family = 'clip' | 'siglip' | 'plain';

export interface Graph {
  readonly folder: string;
  readonly subfolder: string;
  /** Without its dtype and its ending. */
  readonly name: string;
  readonly dtype: Dtype;
  readonly device: (typeof DEVICES)[number];
  readonly family: Family;
}

/** A linear layer after the pooling. */
export interface Dense {
  /** A safetensors file. */
  readonly weights: string;
  readonly isTanh: boolean;
}

export interface TextSettings {
  readonly kind: 'text';
  readonly prefix: string;
  readonly lowerCase: boolean;
  readonly maxTokens: number;
  readonly pooling: Pooling;
  /** False where the prefix's tokens are left out of the pooling. */
  readonly poolsPrefix: boolean;
  readonly dense: readonly Dense[];
  readonly normalize: boolean;
}

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface ImageSettings {
  readonly kind: 'image';
  /** A size, or the length of the shorter side. */
  readonly resize: Size | number;
  /** The middle part that the model sees. */
  readonly crop: Size;
  readonly kernel: 'nearest' | 'lanczos3' | 'linear' | 'cubic';
  /** For each channel, the model's value is its byte times the scale, plus the offset. */
  readonly scales: readonly number[];
  readonly offsets: readonly number[];
  /** Takes the class token, and not the output of a pooling layer, which such a model has not trained. */
  readonly takesClassToken: boolean;
  readonly normalize: boolean;
}

export interface WorkerSpec {
  readonly graph: Graph;
  readonly settings: TextSettings | ImageSettings;
  readonly threads: number;
  readonly maxPixels?: number;
}
