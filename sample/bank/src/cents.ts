import type { ColumnOptions } from 'typeorm';

/** The most that one request may deposit or move. */
export const MAX_AMOUNT = 1_000_000_000;

/** A column of money, in whole cents. The driver gives a `bigint` as text. */
export const CENTS: ColumnOptions = {
  type: 'bigint',
  transformer: { to: (cents: number) => cents, from: Number },
};
