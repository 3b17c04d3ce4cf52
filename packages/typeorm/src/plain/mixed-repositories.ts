import type { Type } from '@nestjs/common';
import { EntityManager, Repository } from 'typeorm';
import { undecorated } from '../../../common/src/index.js';
import { checkApplication, type ProviderView } from '../../../core/src/extension.js';
import { type Engine, findDeclaration } from '../../../transactions/src/extension.js';
import { knownRoute } from '../routing/engines.js';
import { isJoined } from '../routing/join-data-source.js';
import { isTransactionalManager } from '../routing/router.js';
import { sourceAt } from '../runner/route.js';
import { dataSourceOf } from '../seams.js';
import { warnOfClass } from './plain-warnings.js';

/** The metadata with which Nest marks a class that has handlers. */
const HANDLER_CLASSES = [
  '__controller__',
  'graphql:resolver_type',
  'websockets:is_gateway',
  'bullmq:processor_metadata',
];
const MOST_NAMES = 5;

/** What a class injects, at any depth, of one data source. */
interface Reach {
  readonly plain: Set<string>;
  hasTransactional: boolean;
}

/** A fake has no real manager, and one that is bound to a runner is in the hands of its maker. */
export function isPlainRepository(instance: unknown): instance is Repository<object> {
  if (!(instance instanceof Repository) || !(instance.manager instanceof EntityManager)) return false;
  return !isTransactionalManager(instance.manager) && !Object.hasOwn(instance.manager, 'queryRunner');
}

function reachOf(root: ProviderView, engine: Engine, dataSource: object): Reach {
  const reach: Reach = { plain: new Set(), hasTransactional: false };
  const manager = knownRoute(engine)?.manager;
  const seen = new Set<string>();
  const queue = [root];
  for (const consumer of queue) {
    for (const { target } of consumer.dependencies) {
      const key = `${target?.moduleName} ${target?.name}`;
      if (!target || seen.has(key)) continue;
      seen.add(key);
      const instance = undecorated(target.instance);
      if (instance === manager) reach.hasTransactional = true;
      else if (!isPlainRepository(instance)) queue.push(target);
      else if (dataSourceOf(instance.manager) === dataSource) reach.plain.add(`${target.name} (in ${consumer.name})`);
    }
  }
  return reach;
}

function methodsOf({ prototype, name }: Type, accepts: (method: object) => unknown): string[] {
  const found = new Set<string>();
  for (let owner = prototype; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (key !== 'constructor' && typeof value === 'function' && accepts(value)) found.add(`${name}.${key}`);
    }
  }
  return [...found];
}

function listed(names: readonly string[]): string {
  const more = names.length - MOST_NAMES;
  return names.slice(0, MOST_NAMES).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

function checkClass(provider: ProviderView, type: Type, engine: Engine, dataSource: object): void {
  const hasHandlers = HANDLER_CLASSES.some((key) => Reflect.hasMetadata(key, type));
  const declared = methodsOf(type, (method) => {
    const declaration = findDeclaration(method, engine.dataSource);
    return declaration && !['NOT_SUPPORTED', 'NEVER'].includes(declaration.options.propagation ?? '');
  });
  if (!hasHandlers && declared.length === 0) return;
  const { plain, hasTransactional } = reachOf(provider, engine, dataSource);
  if (plain.size === 0 || (!hasTransactional && declared.length === 0)) return;
  const handlers =
    hasHandlers && hasTransactional ? methodsOf(type, (method) => Reflect.getMetadataKeys(method).length) : declared;
  const who = listed(handlers.length > 0 ? handlers : [type.name]);
  const problem = hasTransactional
    ? `${who} can reach both transactional repositories and TypeORM's plain`
    : `@Transactional() on ${who} covers no repository, as it reaches only TypeORM's plain`;
  warnOfClass(engine, type.name, `${problem} ${listed([...plain])}, whose writes survive a rollback.`);
}

/** Has start-up warn of each class whose transaction leaves out a repository that it reaches. */
export function checkForMixedRepositories(): void {
  checkApplication('typeorm.mixed-repositories', (providers) => {
    for (const { instance } of providers) {
      const engine = knownRoute(instance as Engine)?.view.engine;
      const dataSource = engine && sourceAt(engine.context)?.dataSource;
      if (!dataSource || isJoined(dataSource)) continue;
      for (const provider of providers) if (provider.type) checkClass(provider, provider.type, engine, dataSource);
    }
  });
}
