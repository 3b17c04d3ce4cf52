import type { InjectionToken } from '@nestjs/common';
import { opens } from '../../../common/src/index.js';
import { DEFAULT_DATA_SOURCE } from '../options/transaction-options.interface.js';

/** The token of the `TransactionEngine` of a data source. */
export function getEngineToken(dataSource: string = DEFAULT_DATA_SOURCE): string {
  return `TransactionEngine(${dataSource})`;
}

/** The token of the execution provider that is the transaction. */
export function getTransactionToken(dataSource: string = DEFAULT_DATA_SOURCE): string {
  return `Transaction(${dataSource})`;
}

export function getTenancyToken(dataSource: string): string {
  return `Tenancy(${dataSource})`;
}

/** An entry for `inject` that gives a transaction to every handler that reaches the provider. It injects nothing. */
export function opensTransaction(dataSource: string = DEFAULT_DATA_SOURCE): InjectionToken {
  return opens(getTransactionToken(dataSource));
}
