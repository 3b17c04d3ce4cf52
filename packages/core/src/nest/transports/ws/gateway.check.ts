import { InvalidUsageError } from '../../../../../common/src/index.js';
import { describePath, pathToLentValue } from '../../../graph/paths.js';
import type { ProviderNode } from '../../../graph/provider-node.js';

/** A field exists only on instances, and there is none to look at. Compilers turn one into `this.name = ...`. */
const HOOK_FIELD = /(?:^|[\s;{}]|this\.)(afterInit|handleConnection|handleDisconnect)\s*=[^=]/;

/** Refuses a gateway that is built per execution and has a hook that could never be called. */
export function checkGateway(gateway: ProviderNode | undefined): void {
  if (!gateway?.needsPlan || gateway.target === undefined) return;
  const refuse = (problem: string, otherFix: string): never => {
    throw new InvalidUsageError(
      `${gateway.name} is built per execution, so ${problem}.\n  ${describePath(pathToLentValue(gateway))}\n` +
        `To keep it a singleton, inject the per-execution dependency with @InjectLive(). Or ${otherFix}.`,
    );
  };
  if (gateway.target.prototype.afterInit !== undefined) {
    refuse('it has no instance on which to call afterInit', 'move afterInit to another gateway on the same server');
  }
  for (let type = gateway.target; typeof type === 'function'; type = Object.getPrototypeOf(type)) {
    const field = HOOK_FIELD.exec(String(type))?.[1];
    if (field !== undefined && gateway.target.prototype[field] === undefined) {
      refuse(`its ${field} cannot be found while it is a field`, `make ${field} a method`);
    }
  }
}
