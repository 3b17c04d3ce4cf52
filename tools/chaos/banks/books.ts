import { Body, ConflictException, Controller, Param, Post } from '@nestjs/common';

export interface Order {
  from: number;
  to: number;
  amount: number;
  reference: string;
}

/** What the load asks of a bank. Each implementation keeps the tables of the bank sample, which the audit reads. */
export abstract class Books {
  abstract open(owner: string, deposit: number): Promise<{ id: number }>;
  abstract freeze(id: number): Promise<unknown>;
  abstract transfer(order: Order): Promise<unknown>;
}

/** Refuses a new state of an account. The transfer has been written by then, so every refusal has work to undo. */
export function check({ balance, frozen }: { balance: number; frozen: boolean }): void {
  if (frozen) throw new ConflictException('The account is frozen.');
  if (balance < 0) throw new ConflictException('The account has too little money.');
}

@Controller()
export class BooksController {
  constructor(private readonly books: Books) {}

  @Post('accounts')
  open(@Body('owner') owner: string, @Body('deposit') deposit: number) {
    return this.books.open(owner, deposit);
  }

  @Post('accounts/:id/freeze')
  async freeze(@Param('id') id: string) {
    await this.books.freeze(Number(id));
  }

  @Post('transfers')
  async transfer(@Body() order: Order) {
    await this.books.transfer(order);
    return order;
  }
}
