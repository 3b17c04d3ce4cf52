// Imported for its effect alone, which a bundler must not drop.
import 'nest-execution';
import { Controller, Get, Inject, Module } from '@nestjs/common';
import { listen } from './listen.js';

class Counter {
  count = 0;
}

@Controller()
class TicketController {
  constructor(@Inject('TICKET') private readonly ticket: number) {}

  @Get()
  show(): number {
    return this.ticket;
  }
}

@Module({
  controllers: [TicketController],
  providers: [
    Counter,
    {
      provide: 'TICKET',
      inject: [Counter],
      useExecution: async (next, counter: Counter) => ({ wrapped: await next(++counter.count) }),
    },
  ],
})
class TicketModule {}

void listen(TicketModule);
