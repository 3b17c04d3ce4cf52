import { expect, it } from '@jest/globals';
import { realProject } from '../support/project.js';

const project = realProject('integration/seams/two-copies');

it('says so when the application runs on another copy of @nestjs/core than the package has patched', async () => {
  const { message, stderr } = await project.start([]);
  expect(message ?? stderr).toEqual({
    code: 'INVALID_USAGE',
    message: expect.stringMatching(/^Two copies of @nestjs\/core are installed[^]*npm dedupe/),
  });
}, 120_000);
