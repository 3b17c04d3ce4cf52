import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { realProject, versionOf } from '../support/project.js';

// Nest is patched once, at import, so each case needs a process. It runs outside the app's folder, as a service may.
const project = realProject('integration/seams/app', { packages: ['transactions', 'typeorm'] });

const { peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const RANGES = {
  '@nestjs/core': peerDependencies['@nestjs/core'],
  '@nestjs/microservices': peerDependencies['@nestjs/core'],
  '@nestjs/schedule': '^5.0.0 || ^6.0.0 || ^12.0.0',
  typeorm: peerDependencies.typeorm,
};

describe('a seam of unknown shape', () => {
  it('is not found in the installed releases', async () => {
    expect(await project.start(['all'])).toEqual({ message: { started: true } });
  });

  it.each([
    ['Module.addCustomProvider', '@nestjs/core', 'injector/module.js', 'http'],
    ['Injector.reflectProperties', '@nestjs/core', 'injector/injector.js', 'http'],
    ['RouterExplorer.createRequestScopedHandler', '@nestjs/core', 'router/router-explorer.js', 'http'],
    ['RouterExecutionContext.createGuardsFn', '@nestjs/core', 'router/router-execution-context.js', 'http'],
    ['ListenersController.getContextId', '@nestjs/microservices', 'listeners-controller.js', 'rpc'],
    ['ScheduleExplorer.warnForNonStaticProviders', '@nestjs/schedule', 'dist/schedule.explorer.js', 'schedule'],
    ['EntityManager.preload', 'typeorm', 'entity-manager/EntityManager.js', 'typeorm'],
  ])('stops start-up with the version found and the range supported: %s', async (seam, dependency, file, feature) => {
    const { message, stderr } = await project.start([feature, dependency, file, ...seam.split('.')]);
    expect(message ?? stderr).toEqual({
      code: 'UNSUPPORTED_VERSION',
      message:
        `nest-execution cannot work with ${dependency} ${versionOf(dependency)}: ${seam} is not as expected.\n` +
        `Install a version of ${dependency} in the range ${RANGES[dependency]}, or upgrade nest-execution.`,
    });
  });
});
