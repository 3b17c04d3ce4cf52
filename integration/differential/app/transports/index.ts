/** Each is loaded when a case first needs it. */
export const TRANSPORTS = {
  express: async () => (await import('./http.js')).http('express'),
  fastify: async () => (await import('./http.js')).http('fastify'),
  message: async () => (await import('./rpc.js')).rpc({}),
  event: async () => (await import('./rpc.js')).rpc({ isEvent: true }),
  hybrid: async () => (await import('./rpc.js')).rpc({ isHybrid: true }),
  'socket.io': async () => (await import('./ws.js')).ws('socket.io'),
  ws: async () => (await import('./ws.js')).ws('ws'),
  apollo: async () => (await import('./graphql.js')).graphql('apollo'),
  mercurius: async () => (await import('./graphql.js')).graphql('mercurius'),
  field: async () => (await import('./graphql.js')).graphql('apollo', { isField: true }),
  external: async () => (await import('./external.js')).external,
};
