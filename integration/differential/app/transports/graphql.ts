import { applyDecorators, ForbiddenException, Injectable } from '@nestjs/common';
import { Args, GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { createOn, listen, request } from './http.js';

const typeDefs = `
  type Query { handle(call: String): String, sibling: String, parent: Parent }
  type Parent { handle(call: String): String }`;

const DRIVERS = {
  apollo: async () => ({
    driver: (await import('@nestjs/apollo')).ApolloDriver,
    playground: false,
    includeStacktraceInErrorResponses: false,
    stopOnTerminationSignals: false,
  }),
  mercurius: async () => ({ driver: (await import('@nestjs/mercurius')).MercuriusDriver, graphiql: false }),
};

export async function graphql(server, { isField = false } = {}) {
  const options = {
    ...(await DRIVERS[server]()),
    typeDefs,
    resolvers: { Query: { parent: () => ({}) } },
    fieldResolverEnhancers: ['guards', 'interceptors', 'filters'],
  };
  return {
    onClass: (scope) => applyDecorators(isField ? Resolver('Parent') : Resolver(), Injectable(scope)),
    onSibling: [Query('sibling')],
    onMethod: () => [(isField ? ResolveField : Query)('handle')],
    parameter: (pipes) => Args('call', ...pipes),
    metadata: (Host) => ({ imports: [GraphQLModule.forRoot(options)], providers: [Host] }),
    exception: (message) => new ForbiddenException(message),
    answer: (_, text) => new Error(text),
    create: createOn(server === 'apollo' ? 'express' : 'fastify'),
    async start(app) {
      const url = `${await listen(app)}/graphql`;
      return (call) => {
        const field = `handle(call: "${call}")`;
        const body = JSON.stringify({ query: isField ? `{ parent { ${field} } }` : `{ ${field} }` });
        return request(url, { method: 'POST', body, headers: { 'content-type': 'application/json', 'x-call': call } });
      };
    },
  };
}
