import { ExecutionError } from '../../../common/src/index.js';

/** The code under test did something that a single transaction cannot imitate. */
export class TestTransactionError extends ExecutionError {
  static override readonly code = 'TEST_TRANSACTION';

  constructor(dataSource: string, problem: string, fix: string, cause?: unknown) {
    super(
      `The test transaction on the data source "${dataSource}" ${problem}.\n${fix}`,
      cause === undefined ? undefined : { cause },
    );
  }
}

export const WITHOUT_HELPER = 'run this test without a test transaction and clean up after it';
