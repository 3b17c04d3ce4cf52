import { ExecutionError } from '../../../common/src/index.js';
import { checkApplication, type ProviderView } from '../../../core/src/extension.js';
import { isPlainRepository } from './mixed-repositories.js';

const POSITIONS = 'nest-execution:transactional-repositories';

type Position = number | string | symbol;
type Located = { readonly name: string; readonly moduleName: string };

/** `@InjectTransactionalRepository` was given a repository that takes part in no transaction. */
export class PlainRepositoryError extends ExecutionError {
  static override readonly code = 'PLAIN_REPOSITORY';

  constructor(consumer: Located, repository: Located) {
    super(
      `${consumer.name} in ${consumer.moduleName} asks for a transactional repository, and ${repository.name} from ` +
        `${repository.moduleName} is TypeORM's plain one, whose writes would not roll back.\n` +
        'Replace TypeOrmModule.forFeature() with TransactionalModule.forFeature() for that entity.',
    );
  }
}

function positionsOf(type: object): Position[] {
  return Reflect.getOwnMetadata(POSITIONS, type) ?? [];
}

/** Records that a constructor parameter or a property of `type` must be transactional. */
export function markTransactional(type: object, position: Position): void {
  Reflect.defineMetadata(POSITIONS, [...positionsOf(type), position], type);
}

function isMarked(type: object | null | undefined, position: Position): boolean {
  if (!type) return false;
  if (positionsOf(type).includes(position)) return true;
  const hasOwnParameters = typeof position === 'number' && Reflect.hasOwnMetadata('design:paramtypes', type);
  return !hasOwnParameters && isMarked(Object.getPrototypeOf(type), position);
}

checkApplication('typeorm.plain-repository', (providers: readonly ProviderView[]) => {
  for (const consumer of providers) {
    for (const { position, target } of consumer.dependencies) {
      if (target?.isStatic && isMarked(consumer.type, position) && isPlainRepository(target.instance)) {
        throw new PlainRepositoryError(consumer, target);
      }
    }
  }
});
