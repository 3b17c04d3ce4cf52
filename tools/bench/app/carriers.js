import { service } from './classes.js';
import { common, core, load } from './packages.js';

const CALLER = 'CALLER';
const callerOf = (request) => ({ user: request.headers['x-user'] });
const reader = (token) => service({ caller: token }, 'run() { return this.caller.user; }');

const requestScoped = () => ({
  providers: [{ provide: CALLER, scope: common.Scope.REQUEST, inject: [core.REQUEST], useFactory: callerOf }],
  last: reader(CALLER),
});

const executionProvider = (provide) => ({
  provide,
  inject: [core.REQUEST],
  useExecution: (next, request) => next(callerOf(request)),
});

async function nestjsCls({ mount = 'hook', platform }) {
  const { ClsModule, ClsService } = await load('nestjs-cls');
  const last = service({ cls: ClsService }, "run() { return this.cls.get('user'); }");
  if (mount !== 'hook') {
    const requestOf = (source) => (mount === 'middleware' ? source : source.switchToHttp().getRequest());
    const setup = (cls, source) => cls.set('user', requestOf(source).headers['x-user']);
    return { last, imports: [ClsModule.forRoot({ global: true, [mount]: { mount: true, saveReq: false, setup } })] };
  }
  const prepare = (app) => {
    const cls = app.get(ClsService);
    const enter = (request, _reply, next) => void cls.runWith(callerOf(request), next);
    if (platform === 'fastify') app.getHttpAdapter().getInstance().addHook('onRequest', enter);
    else app.use(enter);
  };
  // forRoot() would add a global guard and interceptor, even with neither mounted.
  return { last, prepare, imports: [ClsModule] };
}

/**
 * The ways to carry the caller's name from a header to `last`, the innermost service. Only the process of a contender
 * that uses nest-execution imports it, since the import patches Nest.
 */
export const carriers = {
  argument: () => ({ last: service({}, 'run(user) { return user; }'), argument: "request.headers['x-user']" }),
  request: requestScoped,
  cls: nestjsCls,

  async compiled() {
    const { ExecutionModule } = await load('nest-execution');
    return { ...requestScoped(), imports: [ExecutionModule.forRoot({ compileRequestScope: true })] };
  },

  async execution({ wrappers = 1 }) {
    await load('nest-execution');
    const tokens = Array.from({ length: wrappers }, (_, index) => `${CALLER}_${index}`);
    const providers = tokens.map((provide, index) =>
      index === 0
        ? executionProvider(provide)
        : { provide, inject: [tokens[index - 1]], useExecution: (next, caller) => next(caller) },
    );
    return { providers, last: reader(tokens.at(-1)) };
  },

  async live() {
    const { InjectLive } = await load('nest-execution');
    return { providers: [executionProvider(CALLER)], last: reader({ by: InjectLive(CALLER) }) };
  },
};
