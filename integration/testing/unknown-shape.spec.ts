import { expect, test } from '@jest/globals';
import { TestingModuleBuilder } from '@nestjs/testing';

test('a release of @nestjs/testing without the patched method is refused by name', async () => {
  delete TestingModuleBuilder.prototype.createOverrideByBuilder;
  await expect(import('nest-execution/testing')).rejects.toMatchObject({
    code: 'UNSUPPORTED_VERSION',
    message: expect.stringMatching(/@nestjs\/testing .*TestingModuleBuilder\.createOverrideByBuilder/),
  });
});
