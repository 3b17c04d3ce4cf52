/** The parts of gRPC's metadata and of Nest's transport contexts that lead to headers. */
interface Carrier {
  /** gRPC */
  getMap?(): unknown;
  /** NATS */
  getHeaders?(): { keys?(): Iterable<string>; values?(name: string): unknown } | undefined;
  /** RabbitMQ and Kafka */
  getMessage?(): { properties?: { headers?: unknown }; headers?: unknown } | undefined;
  /** A message of amqplib, as community modules pass it. */
  properties?: { headers?: unknown };
  /** MQTT 5 */
  getPacket?(): { properties?: { userProperties?: unknown } } | undefined;
}

/** A header of an RPC message, found by the shape of Nest's arguments so that no transport has to be installed. */
export function messageHeader(args: readonly unknown[], name: string): string | undefined {
  // A gRPC stream call comes first, with its metadata on it. Elsewhere that place holds the sender's payload.
  const call = args[0] as { metadata?: Carrier } | undefined;
  const headers = headersOf(args[1] as Carrier | undefined) ?? headersOf(call?.metadata);
  const wanted = name.toLowerCase();
  return textOf(headers?.find(([key]) => key.toLowerCase() === wanted)?.[1]);
}

function headersOf(carrier: Carrier | undefined): [string, unknown][] | undefined {
  if (typeof carrier?.getMap === 'function') return entriesOf(carrier.getMap());
  if (typeof carrier?.getPacket === 'function') return entriesOf(carrier.getPacket()?.properties?.userProperties);
  if (typeof carrier?.getMessage === 'function') {
    const message = carrier.getMessage();
    return entriesOf(message?.properties?.headers ?? message?.headers);
  }
  if (typeof carrier?.getHeaders !== 'function') return carrier?.properties && entriesOf(carrier.properties.headers);
  const headers = carrier.getHeaders();
  if (typeof headers?.keys !== 'function') return entriesOf(headers);
  return Array.from(headers.keys(), (key) => [key, headers.values?.(key)]);
}

function entriesOf(headers: unknown): [string, unknown][] {
  return Object.entries(headers ?? {});
}

/** Repeated values are joined as Node joins those of an HTTP header. */
export function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (Array.isArray(value)) return value.map(textOf).join(', ');
  return typeof value === 'number' || Buffer.isBuffer(value) ? value.toString() : undefined;
}
