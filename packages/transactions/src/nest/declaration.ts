import type { TransactionOptions } from '../options/transaction-options.interface.js';

const DECLARATIONS = 'nest-execution:transactional';

/** One `@Transactional`. */
export interface Declaration {
  readonly dataSource: string;
  readonly options: TransactionOptions;
}

/** The declarations on a method, or on a class and then its ancestors. */
export function declarationsOf(owner: object | undefined): readonly Declaration[] {
  return (owner && Reflect.getMetadata(DECLARATIONS, owner)) ?? [];
}

export function findDeclaration(owner: object | undefined, dataSource: string): Declaration | undefined {
  return declarationsOf(owner).find((declaration) => declaration.dataSource === dataSource);
}

/** Adds a declaration, in place of an inherited one for the same data source. */
export function declare(owner: object, declaration: Declaration): void {
  const others = declarationsOf(owner).filter(({ dataSource }) => dataSource !== declaration.dataSource);
  Reflect.defineMetadata(DECLARATIONS, [declaration, ...others], owner);
}
