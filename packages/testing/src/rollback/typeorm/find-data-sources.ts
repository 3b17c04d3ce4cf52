import { types } from 'node:util';
import type { INestApplicationContext } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { undecorated } from '../../../../common/src/index.js';

/** As deep as a provider's map of records, each with a data source. */
const DEPTH = 3;
/** A collection of more is taken for data. */
const MOST_MEMBERS = 1000;

/** It runs no getter and no trap, as those are the application's code. */
function membersOf(owner: object): unknown[] {
  if (types.isMap(owner) || types.isSet(owner)) return owner.size > MOST_MEMBERS ? [] : [...owner.values()];
  if (ArrayBuffer.isView(owner) || (Array.isArray(owner) && owner.length > MOST_MEMBERS)) return [];
  return Object.keys(owner).map((key) => Object.getOwnPropertyDescriptor(owner, key)?.value);
}

function isDataSource(value: object): value is DataSource {
  return Object.getOwnPropertyDescriptor(value, '@instanceof')?.value === Symbol.for('DataSource');
}

/** The TypeORM data sources that are providers of `app`, or that its singletons keep. */
export function dataSourcesOf(app: Pick<INestApplicationContext, 'get'>): Set<DataSource> {
  const modules = [...app.get(ModulesContainer, { strict: false }).values()];
  let level = modules.flatMap(({ providers, controllers }) =>
    [...providers.values(), ...controllers.values()].map(({ instance }): unknown => instance),
  );
  const seen = new Set<object>();
  const found = new Set<DataSource>();
  for (let depth = 0; depth <= DEPTH; depth++) {
    level = level.map(undecorated).flatMap((value) => {
      if (typeof value !== 'object' || value === null || seen.has(value) || types.isProxy(value)) return [];
      seen.add(value);
      if (!isDataSource(value)) return depth < DEPTH ? membersOf(value) : [];
      found.add(value);
      return [];
    });
  }
  return found;
}
