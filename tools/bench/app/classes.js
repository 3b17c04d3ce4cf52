import { common } from './packages.js';

const { Controller, Get, Inject, Injectable, Module, Req } = common;
let serial = 0;

/**
 * Compiles a class from source text. Classes made by one closure would share V8's type feedback, and so run slower than
 * those of a real app. Each key of `inject` becomes a field; its value is a token, or a decorator in `{ by }`.
 */
function defineClass(kind, inject, body) {
  const fields = Object.keys(inject);
  const assignments = fields.map((field) => `this.${field} = ${field};`).join(' ');
  const type = new Function(`return class ${kind}${++serial} { constructor(${fields}) { ${assignments} } ${body} }`)();
  Reflect.defineMetadata('design:paramtypes', Array(fields.length).fill(Object), type);
  Object.values(inject).forEach((token, index) => (token.by ?? Inject(token))(type, undefined, index));
  return type;
}

export function service(inject, body, options = {}) {
  const type = defineClass('Service', inject, body);
  Injectable(options)(type);
  return type;
}

/** `length` services that end in `last`, each handing `run` on to the next. The outermost comes first. */
export function chain(last, length, { awaiting = false } = {}) {
  const body = awaiting
    ? 'async run(a, b) { return await this.next.run(a, b); }'
    : 'run(a, b) { return this.next.run(a, b); }';
  const services = [last];
  while (services.length < length) services.unshift(service({ next: services[0] }, body));
  return services;
}

/** A controller that answers `GET /<path>/:id` by running `body`, which sees `request` and, with a pipe, `id`. */
export function controller(path, inject, body, options = {}) {
  const { decorators = [], pipe } = options;
  const type = defineClass('Controller', inject, `async handle(request, id) { ${body} }`);
  Req()(type.prototype, 'handle', 0);
  if (pipe) common.Param('id', pipe)(type.prototype, 'handle', 1);
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, 'handle');
  const decorated = Reflect.decorate([Get(':id'), ...decorators], type.prototype, 'handle', descriptor);
  Object.defineProperty(type.prototype, 'handle', decorated);
  Controller(path)(type);
  return type;
}

export function nestModule(metadata) {
  const type = defineClass('Module', {}, '');
  Module(metadata)(type);
  return type;
}
