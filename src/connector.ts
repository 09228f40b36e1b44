// `vecferry/connector`: all that a store is built from. vecferry's own stores import nothing else of it.
export * from './core/arrow.js';
export * as z from './core/zod.js';

// The layer: `defineStore`, drivers, bindings and specs.
export { decodePart, parseServerLocation, type ServerLocation } from './store/address.js';
export {
  type Binding,
  type BoundColumn,
  columnPlan,
  planColumns,
  storedSchema,
  withCheck,
  withNotes,
} from './store/binding.js';
export { defineStore, type StoreDefinition } from './store/define.js';
export type { Design, RowWriter, Staging, StoreCollection, TargetDriver } from './store/driver.js';
export { compareFacts, type Fact } from './store/facts.js';
export { type HttpCall, httpCaller } from './store/http.js';
export { checkColumnsNamed, type SearchOptions, searchShape } from './store/options.js';
export { type ColumnOrigin, declaredField, originOf, originSpec } from './store/origins.js';
export { FIRST_PAGE_ROWS, PageSize, readPages } from './store/paging.js';
export { fromRecords, idsOf, isTime, keysOf, toRecords, vectorsOf } from './store/records/convert.js';
export {
  extendLayout,
  fieldIn,
  fieldOf,
  formatLayout,
  isTextSlot,
  keysTaken,
  parseLayout,
  type PlacedColumn,
  type RecordLayout,
  SLOT_KEY,
  type StoredRecord,
} from './store/records/layout.js';
export { bindPlaced, placeColumns, widthOf } from './store/records/place.js';
export { listByOffset, readByIds } from './store/records/read.js';
export { type Renamer, RenameStaging } from './store/replace/rename.js';
export { countedSource, type CountedSplit, type SourceDriver } from './store/source.js';
export { hasUnitLength, suitsSort } from './store/spec/choose-metric.js';
export {
  collectionSpec,
  columnSpec,
  describeColumnSpec,
  indexName,
  paramsText,
  SPEC_KEY,
  storedColumnSpec,
  withCollectionSpec,
  withColumnSpec,
} from './store/spec/column-spec.js';
export {
  type ColumnSort,
  indexSpecOf,
  type IndexType,
  type ParamRule,
  typeNamed,
} from './store/spec/index-types.js';
export { MILVUS_DESCRIPTION_KEY, milvusSpec, withMilvusSpec } from './store/spec/milvus-description.js';
export { planSearch } from './store/spec/plan-search.js';
export type {
  PlannedFullText,
  PlannedIndex,
  SearchCapabilities,
  SearchColumn,
  SearchPlan,
  SearchRequest,
} from './store/spec/search-request.js';
export { formatStored, parseStored } from './store/stored-json.js';

// The contracts of sources and targets.
export {
  asChecked,
  type BadRow,
  type CheckedBatch,
  type Refuse,
  refuseIn,
  takeChecked,
} from './core/contracts/bad-rows.js';
export type { Change, Changes } from './core/contracts/changes.js';
export type { ColumnPlan } from './core/contracts/column-plan.js';
export type {
  Address,
  ColumnSummary,
  Connector,
  Preview,
  Previewer,
  Role,
} from './core/contracts/connector.js';
export type { Attempt, ProgressUnit, Retry, RunContext } from './core/contracts/context.js';
export {
  type CheckedFile,
  type FilePlan,
  FileRefusal,
  type FileToImport,
  type Importer,
  type ImportOutcome,
  type ImportSetting,
  type RecoveredImport,
} from './core/contracts/import.js';
export type { JsonValue } from './core/contracts/json.js';
export type { Notebook } from './core/contracts/notebook.js';
export { columnsSchema, type RowAccess } from './core/contracts/row-access.js';
export {
  type Inference,
  type InferredColumns,
  type Seal,
  selectFields,
  type Source,
} from './core/contracts/source.js';
export {
  type CollectionSpec,
  type ColumnSpec,
  type FullTextSpec,
  INDEX_FAMILIES,
  type IndexFamily,
  type IndexParam,
  type IndexSpec,
  type Metric,
  METRICS,
  type NativeIndex,
  type Params,
  QUANTIZATIONS,
  type Tolerance,
} from './core/contracts/spec.js';
export type { ImportTask } from './core/contracts/supervisor.js';
export {
  type Backlog,
  type Dependents,
  type FieldKind,
  type MarkStore,
  type Mode,
  MODES,
  type Searchable,
  type StoredRows,
  type Target,
  type TargetInput,
  type TargetPlan,
  type VectorSearch,
  type Writer,
} from './core/contracts/target.js';

// Exact access to Arrow columns.
export {
  batchBytes,
  columnNamed,
  columnsOf,
  concatBatches,
  fieldsNamed,
  halveBatch,
  makeBatch,
  namesOf,
  selectColumns,
  sliceBatch,
  takeRows,
  withoutRows,
} from './core/columnar/batch.js';
export {
  asBuffer,
  bitAt,
  boolAt,
  bytesColumn,
  bytesReader,
  columnBytes,
  type ColumnParts,
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  makeBitmap,
  makeColumn,
  numbersOf,
  offsetsOf,
  strideOf,
  validityOf,
  valueBytes,
} from './core/columnar/column.js';
export { declaredBatch } from './core/columnar/declared.js';
export {
  bfloat16Field,
  extensionOf,
  floatFormatOf,
  isJson,
  isUuid,
  jsonField,
  listItemOf,
  typeName,
  typeOf,
  uuidField,
} from './core/columnar/field.js';
export { floatReader } from './core/columnar/floats.js';
export { allocateValues, childFields, gather, gatherRows, nullColumn } from './core/columnar/gather.js';
export { plainBatch, plainField, plainSchema } from './core/columnar/plain.js';

// Errors, options and small tools.
export { forEachLimited, ReadWriteLock } from './core/async/concurrency.js';
export { readAhead } from './core/async/read-ahead.js';
export { getOrMake } from './core/collections/maps.js';
export { indexesWhere, range } from './core/collections/range.js';
export {
  asVecferryError,
  failed,
  type FailureStatus,
  invalid,
  type JobProblem,
  messageOf,
  type SyncRows,
  TooLargeError,
  TransientError,
  unlessInvalid,
  VecferryError,
} from './core/errors.js';
export {
  choice,
  duration,
  flag,
  group,
  httpUrl,
  integer,
  mapping,
  names,
  path,
  place,
  scalar,
  secret,
  size,
  text,
  tuning,
} from './core/options.js';
export { packageFile } from './core/system/package.js';
export { release } from './core/system/release.js';
export { isPath, PATH_RULE, redactSecrets } from './core/text/redact.js';
export { didYouMean } from './core/text/suggest.js';
export { formatCount, formatRows, formatSeconds } from './core/text/units.js';

// Casts, and values as text.
export {
  type Cast,
  castBetween,
  chain,
  checking,
  columnLike,
  refuseFaults,
  type RowTest,
  textReader,
  textsOf,
  UNCHANGED,
} from './formats/values/cast.js';
export { castBack } from './formats/values/cast-back.js';
export { batchCaster } from './formats/values/cast-batch.js';
export { pack, packedItemOf, packedWidth, unpack } from './formats/values/cast-bytes.js';
export {
  castLists,
  listLength,
  refuseParent,
  withinLength,
  withoutNulls,
} from './formats/values/cast-lists.js';
export { castNumbers, finiteOnly, fitsDouble } from './formats/values/cast-numbers.js';
export { castToSparse, SPARSE_TYPE, sparseLists } from './formats/values/cast-sparse.js';
export { castByText, castUtf8, TEXT, toJsonText, validJson } from './formats/values/cast-text.js';
export { castCounts, castUnits, countedUnit } from './formats/values/cast-times.js';
export { columnFromJson, columnFromText, isNested } from './formats/values/from-text.js';
export { jsonFault, type JsonLimits } from './formats/values/json-faults.js';
export { rowBytesReader } from './formats/values/row-bytes.js';
export { quoteValue, type Texts } from './formats/values/scalar-parse.js';
export { scalarTextForm } from './formats/values/scalar-text.js';
export { shortJsonReader } from './formats/values/short-floats.js';
export { parseTypeText, typeText } from './formats/values/type-text.js';

// Formats that stores speak.
export { fromIpc, toIpc } from './formats/ipc.js';
export {
  canonicalJson,
  objectMembers,
  objectText,
  parseExact,
  stringifyExact,
} from './formats/json/exact.js';
export { JsonFile } from './formats/json/file.js';
export type { JsonRow } from './formats/json/lines.js';
export { isJsonValue, type Member } from './formats/json/scan.js';
export { isValidJson, splitItems, splitMembers, unquote } from './formats/json/split.js';
export { parseJsonVectors, parseVectorList } from './formats/json/vectors.js';
export { jsonTextReader, rowJsonReader, type TextReader } from './formats/json/write.js';
export { type Footer, MAGIC, type RangeReader, readFooter } from './formats/parquet/footer.js';
export { openRowGroup, sizedBatches, type TakeRows } from './formats/parquet/reader.js';
export type { Leaf } from './formats/parquet/tree.js';
export { copyBytes } from './formats/parquet/values.js';
export { groupBytesFor, type ParquetSettings, ParquetWriter } from './formats/parquet/writer.js';
export { UTF8 } from './formats/text/encoding.js';
export { significantDigits } from './formats/text/infer-number.js';
export { textBatches } from './formats/text/table.js';
export { TextBuffer } from './formats/text/text-buffer.js';

// Files, on disk and in buckets.
export type { DataFile, Encoder, FileRows, OutputPlan } from './files/format.js';
export { partitionValues } from './files/hive.js';
export { markFiles, MARKS_FOLDER } from './files/mark-files.js';
export { decompress, resolveS3 } from './files/on-demand.js';
export { openParquetFiles } from './files/parquet-rows.js';
export { Partitioner } from './files/partitioner.js';
export { RollingFiles, type Sealed } from './files/rolling.js';
export { type FileAddress, openStore, overStore, parseFileAddress } from './storage/address.js';
export { GroupedLines } from './storage/grouped-lines.js';
export { type S3Options, s3Options } from './storage/s3-options.js';
export { ScratchFile } from './storage/scratch-file.js';
export {
  joinPath,
  listAll,
  putFile,
  readChunks,
  type StagedFile,
  type Store,
  type StoredFile,
} from './storage/store.js';
