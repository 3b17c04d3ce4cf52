interface Field {
  readonly name: string;
  readonly columnType: number;
  readonly flags: number;
  readonly characterSet: number;
  /** MariaDB's JSON is a text type with this mark. */
  readonly extendedFormat?: string;
}

interface Value {
  readonly type: string;
  buffer(): unknown;
}

export type Answer = [unknown, Field[] | undefined];
export type TypedParameters = Record<'INT' | 'BIGINT', (value: number | bigint) => unknown>;

/** The names that the mariadb package gives to the column types of the protocol, from 0 and from 245. */
const LOW_TYPES =
  'DECIMAL TINY SHORT INT FLOAT DOUBLE NULL TIMESTAMP BIGINT INT24 DATE TIME DATETIME YEAR NEWDATE VARCHAR BIT'.split(
    ' ',
  );
const HIGH_TYPES = 'JSON NEWDECIMAL ENUM SET TINY_BLOB MEDIUM_BLOB LONG_BLOB BLOB VAR_STRING STRING GEOMETRY'.split(
  ' ',
);

/** Reads values as Prisma expects them, whatever the pool is configured to do. */
export const READING = {
  rowsAsArray: true,
  nestTables: false,
  namedPlaceholders: false,
  dateStrings: true,
  jsonStrings: true,
  decimalNumbers: false,
  supportBigNumbers: true,
  bigNumberStrings: true,
  typeCast: (value: Value, next: () => unknown): unknown => (value.type === 'GEOMETRY' ? value.buffer() : next()),
};

/** mysql2 would send a number as a DOUBLE and a bigint as text, and arithmetic on either loses digits. */
export function withType(value: unknown, types: TypedParameters): unknown {
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? types.BIGINT(value) : value;
  return typeof value === 'number' && (value | 0) === value ? types.INT(value) : value;
}

/** With `marksJson`, columns are described as the mariadb package did before 3.5, which the early adapters use. */
export function asMariadbResult([rows, fields]: Answer, marksJson: boolean): unknown {
  if (!Array.isArray(rows) || !fields) return rows;
  // A CALL gives several results, as it does in the mariadb package.
  if (Array.isArray(fields[0])) return rows;
  return Object.assign(rows, { meta: fields.map((field) => describe(field, marksJson)) });
}

function describe({ name, columnType, flags, characterSet, extendedFormat }: Field, marksJson: boolean): object {
  const type = LOW_TYPES[columnType] ?? HIGH_TYPES[columnType - 245];
  return {
    name: () => name,
    type,
    flags,
    collation: { index: characterSet },
    dataTypeFormat: marksJson ? extendedFormat : undefined,
  };
}
